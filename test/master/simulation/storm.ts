import { MOST_BACKLOG_BYTES } from '../../../master/scheduler/window.ts'
import { World } from './world.ts'

/** One seed's run: a random cluster and jobs go through random faults, and must finish once the faults stop. */
export function storm(seed, options) {
  const world = new World(seed, options)
  const { clock } = world
  const { between, chance, pick, whole } = clock
  const traits = () => ({
    slots: whole(1, 4),
    speed: pick([1, 1, 2, 0.3]),
    delayMs: pick([1, 10, 80]),
    address: `net${whole(0, 4)}`,
  })

  // Three honest volunteers stay, so every job can be finished. No promise holds against many accusers at once.
  for (let i = 0; i < 3; i++) world.addHost({ ...traits(), trusted: i === 0 && chance(0.1) })
  const natures = ['honest', 'honest', 'honest', 'honest', 'liar', 'turncoat', 'staller', 'shirker']
  const roaming = ['accuser', 'accuser', 'fickle']
    .filter(() => chance(0.3))
    .concat(Array.from({ length: whole(0, 8) }, () => pick(natures)))
  const roamers = roaming.flatMap((nature) => {
    const host = world.addHost({
      ...traits(),
      nature,
      kind: pick(['node', 'browser']),
      ...(chance(0.15) && { speed: 0.05 }),
    })
    // A second tab of the same browser.
    return chance(0.2) ? [host, world.addHost({ ...traits(), nature, volunteer: host.volunteer })] : [host]
  })

  for (let jobs = whole(1, 3); jobs > 0; jobs--) {
    const [baseMs, failing, killer] = [pick([0.1, 5, 60]), pick([0, 0, 7, 61]), chance(0.15) ? whole(0, 40) : -1]
    const verify = pick(['none', 'adaptive', { quorum: 2, tolerance: 0 }, { quorum: 3, tolerance: 0 }])
    const job = {
      total: whole(1, 400),
      chunk: pick([3, 50, 1000]),
      policy: { verify, retries: whole(0, 2), onError: pick(['collect', 'collect', 'fail']), priority: whole(0, 2) },
      costMs: (index) => (index % 37 === 5 ? Math.min(baseMs * 100, 1000) : baseMs),
      throws: (index) => index % failing === 3,
      killsTabs: (index) => index === killer,
    }
    clock.after(between(0, 2000), () => world.addJob(job))
  }

  world.faulty = true
  const faultyMs = between(3000, 20_000)
  for (let faults = whole(0, 25); faults > 0; faults--) {
    clock.after(between(0, faultyMs), () => {
      const host = pick(roamers)
      if (chance(0.1)) world.restart()
      else if (chance(0.15)) world.store.fallBehind(between(0, 1.2 * MOST_BACKLOG_BYTES))
      else if (host && chance(0.7)) world.leave(host, chance(0.6))
      else if (host?.link) {
        // A pause, or a change of cores.
        world.tell({ type: 'WorkerChanged', worker: host.id, slots: whole(0, host.slots) })
        clock.after(between(0, 2000), () => world.tell({ type: 'WorkerChanged', worker: host.id, slots: host.slots }))
      }
    })
  }
  while (clock.nowMs < faultyMs) clock.step()
  world.faulty = false
  world.finish(5 * 60_000)
  return world
}
