import { Failure } from '../../../shared/errors.ts'
import { scanPack } from '../../../shared/values/scan.ts'
import { PackWriter } from '../../../shared/values/writer.ts'

/**
 * A simulated worker. Its `nature` is `honest`; `liar`, with results of its own; `turncoat`, a liar once trusted;
 * `accuser`, with false errors; `fickle`, an accuser at times; `staller`, who never answers; or `shirker`, who hands all back.
 */
export class Host {
  /** Stands for the connection: what was sent on an earlier one is lost. */
  link = undefined
  #waiting = []
  #running = new Set()
  #batches = 0

  constructor(world, traits) {
    this.world = world
    Object.assign(
      this,
      { nature: 'honest', kind: 'node', slots: 1, speed: 1, delayMs: 1, trusted: false, tags: [] },
      traits,
    )
    this.volunteer ??= this.id
    this.address ??= this.id
  }

  disconnect() {
    this.link = undefined
    this.#waiting = []
    this.#running.clear()
  }

  /** Messages are late by different amounts, so they also overtake each other. */
  carry(action, heldMs = 0) {
    const { link, world } = this
    const { clock, faulty } = world
    const lateMs = this.delayMs * clock.between(0.5, 1.5) + (faulty && clock.chance(0.02) ? clock.between(0, 3000) : 0)
    clock.after(heldMs + lateMs, () => link && this.link === link && action())
  }

  receive(instruction) {
    if (instruction.type === 'Assign') this.#waiting.push(instruction)
    if (instruction.type === 'Revoke') {
      this.#waiting = this.#waiting.filter(({ lease }) => lease !== instruction.lease)
      this.#running.delete(instruction.lease)
    }
    this.#advance()
  }

  #advance() {
    while (this.#running.size < this.slots && this.#waiting.length > 0) this.#run(this.#waiting.shift())
  }

  #run({ lease, job: key, start, count, budgetMs, holdMs }) {
    const { world, link, nature } = this
    const { clock } = world
    const job = world.jobs[key]
    this.#running.add(lease)
    if (nature === 'staller') return
    const lies = nature === 'liar' || (nature === 'turncoat' && ++this.#batches > 15)
    const accuses = nature === 'accuser' || (nature === 'fickle' && clock.chance(0.3))
    const writer = new PackWriter()
    let busyMs = 0
    for (let index = start; nature !== 'shirker' && index < start + count && busyMs <= budgetMs; index++) {
      if (job.killsTabs(index) && this.kind === 'browser')
        return clock.after(busyMs, () => this.link === link && world.leave(this, true))
      busyMs += job.costMs(index) / this.speed
      if (accuses || job.throws(index) || job.killsTabs(index)) writer.writeFailure(new Failure('task-failed', 'no'))
      else writer.write(lies ? `${this.volunteer} says ${index}` : job.answer(index), 'result')
    }
    clock.after(busyMs, () => {
      if (this.link !== link || !this.#running.delete(lease)) return
      world.computed += writer.count
      const event = {
        type: 'BatchReturned',
        worker: this.id,
        lease,
        results: scanPack(writer.finish(), writer.count),
        busyMs,
      }
      const heldMs = this.#waiting.length > 0 ? holdMs : 0
      const copies = world.faulty && clock.chance(0.05) ? 2 : 1
      for (let copy = 0; copy < copies; copy++) this.carry(() => world.tell(event), heldMs)
      // Someone else's lease number is easy to guess.
      const forge = () => world.scheduler.leaseOf(this.id, lease + 1) ?? world.tell({ ...event, lease: lease + 1 })
      if (lies && clock.chance(0.2)) this.carry(forge)
      this.#advance()
    })
  }
}
