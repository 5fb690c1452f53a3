import type { Cluster } from '../client/cluster.ts'
import type { Job } from '../client/job.ts'
import { formatTaskLog } from '../client/watcher.ts'
import { formatDuration } from '../shared/display/format.ts'
import { TaskError } from '../shared/errors.ts'
import { plural } from '../shared/text.ts'
import { type Output, openOutput } from './output/output.ts'
import { ProgressDisplay } from './progress.ts'
import { paint } from './terminal.ts'

/** Brings a job's results to a file or stdout, with its progress and console on stderr. */
export class Delivery {
  readonly display = new ProgressDisplay()
  readonly #output: Output
  readonly #path: string | undefined

  /** Opens the output at once, so that a wrong path is found before any work is done. */
  constructor(path: string | undefined) {
    const write = (text: string): boolean => process.stdout.write(text)
    this.#path = path
    this.#output = openOutput(path, (text) =>
      process.stdout.isTTY ? this.display.above(() => write(text)) : write(text),
    )
  }

  /** With an `inviter`, a job that waits for workers is announced, with the join link. `partial` keeps a file that is not whole. */
  async deliver(job: Job<unknown>, inviter?: Cluster, partial = false): Promise<void> {
    const { display } = this
    const joinLink = await inviter?.joinLink()
    const startedMs = performance.now()
    let wasWaiting: string | undefined
    // The first report can date from before the command's own worker joined.
    const invite = async (waiting: string): Promise<void> => {
      if ((await job.info()).waiting === waiting)
        display.say(`${paint('yellow', waiting)} Lend it cores at ${joinLink}`)
    }
    job.on('log', (line) => display.say(formatTaskLog(line)))
    job.on('progress', (progress) => {
      const { waiting } = progress
      if (joinLink && waiting && waiting !== wasWaiting) invite(waiting).catch(() => {})
      wasWaiting = waiting
      display.show(progress)
    })
    let failed = 0
    const write = (count: number, result: unknown): number | Promise<number> => {
      if (result instanceof TaskError) failed++
      return this.#output.write(result)?.then(() => count + 1) ?? count + 1
    }
    const count = await job
      .reduce(write, 0)
      .finally(() => display.clear())
      .catch(async (error) => {
        if (partial) await this.#output.finish()
        throw error
      })
    await this.#output.finish()
    const details = `${failed ? `, of which ${plural(failed, 'error')},` : ''} in ${formatDuration(performance.now() - startedMs)}`
    display.say(
      `${paint('green', 'Done:')} ${plural(count, 'result')}${details}${this.#path ? `, written to ${this.#path}` : ''}.`,
    )
  }
}
