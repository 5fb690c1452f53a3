import type { Handlers } from '../shared/protocol/messages.ts'
import type { WorkerInfo } from '../shared/protocol/records.ts'
import type { Engine } from './engine.ts'

/** Rates move even when nothing happens, so an overview is never held back for longer than this. */
const REFRESH_MS = 1000
const ENDED_JOBS = 20
const MOST_JOBS = 100
const MOST_BANNED = 20

/** What the dashboard asks: the whole picture, as soon as there is news, and its actions on workers. */
export function overviewRequests({
  jobs,
  roster,
  services,
  store,
  log,
  throughput,
  project,
  joinUrl,
  network,
}: Engine): Handlers {
  const workers = async (own?: boolean): Promise<WorkerInfo[]> => {
    const theirs = own ? [] : ((await network?.siblings.ask('workers', { own: true })) ?? [])
    return [...roster.list(), ...theirs.flatMap((reply) => reply.workers)]
  }
  return {
    overview: async ({ version }, { signal }) => {
      await log.changes.within(REFRESH_MS, () => log.version !== version, signal)
      const current = log.version
      const listed = (await jobs.list(ENDED_JOBS)).reverse()
      const runningFirst = listed.sort((a, b) => Number(b.state === 'running') - Number(a.state === 'running'))
      return {
        version: current,
        nowMs: Date.now(),
        title: project.title,
        joinUrl: joinUrl(),
        jobs: runningFirst.slice(0, MOST_JOBS).map((info) => ({ ...info, errors: jobs.recentErrors(info) })),
        workers: await workers(),
        throughput: throughput.series(),
        lanes: roster.lanes(),
        services: services.list().map(({ nodes, ...service }) => ({
          ...service,
          nodes: nodes.length,
          open: nodes.filter(({ breaker }) => breaker !== 'closed').length,
          active: nodes.reduce((sum, { active }) => sum + active, 0),
        })),
        banned: (await store.bannedVolunteers(MOST_BANNED)).map(({ id, name }) => ({ id, name })),
      }
    },
    pardon: async ({ volunteer }) => {
      await roster.pardon(volunteer)
      return {}
    },
    workers: async ({ own }) => ({ workers: await workers(own) }),
    remove: async ({ worker, own }) => {
      const elsewhere =
        own || roster.get(worker) ? undefined : await network?.siblings.ask('remove', { worker, own: true })
      if (!elsewhere?.length) roster.remove(worker)
      return {}
    },
  }
}
