import type { Cluster } from '../client/cluster.ts'
import type { Job } from '../client/job.ts'
import { formatTaskLog } from '../client/watcher.ts'
import { formatDuration } from '../shared/display/format.ts'
import { Failure, hasCode, TaskError } from '../shared/errors.ts'
import { plainLine, plural } from '../shared/text.ts'
import type { Inputs } from './inputs.ts'
import { type FolderOptions, OutputFolder } from './output/folder.ts'
import { openOutput } from './output/output.ts'
import type { Output } from './output/types.ts'
import { ProgressDisplay } from './progress.ts'
import { paint } from './terminal.ts'

export interface OutputFlags extends FolderOptions {
  output?: string | undefined
  outputDir?: string | undefined
  onError?: 'fail' | 'collect' | undefined
}

/** Brings a job's results to a file, a folder or stdout, with its progress and console on stderr. */
export class Delivery {
  readonly display = new ProgressDisplay()
  readonly folder: OutputFolder | undefined
  /** The names in the inputs' headers so far, in their order. */
  readonly inputColumns = new Set<string>()
  /** Set by the command that has them. */
  inputs: Inputs | undefined
  readonly #output: Output
  readonly #flags: OutputFlags
  #files = 0

  /** Opens the outputs at once, so that a wrong path is found before any work is done. */
  constructor(flags: OutputFlags) {
    const write = (text: string): boolean => process.stdout.write(text)
    const print = (text: string): boolean =>
      process.stdout.isTTY ? this.display.above(() => write(text)) : write(text)
    this.#flags = flags
    this.#output = openOutput(flags.output, { print, note: this.note, inputColumns: this.inputColumns })
    this.folder = flags.outputDir === undefined ? undefined : new OutputFolder(flags.outputDir, flags)
  }

  readonly note = (text: string): void => this.display.say(`${paint('yellow', 'note:')} ${plainLine(text)}`)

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
    const write = (count: number, given: unknown): number | Promise<number> => {
      const result = this.folder ? this.#toFiles(this.folder, given, count) : given
      const isFailure = result instanceof TaskError
      if (isFailure) failed++
      if (this.folder && !isFailure && this.#flags.output === undefined) return count + 1
      return this.#output.write(result, this.inputs?.kept?.(count))?.then(() => count + 1) ?? count + 1
    }
    const count = await job
      .reduce(write, 0)
      .finally(() => display.clear())
      .catch(async (error) => {
        if (partial) await this.#output.finish()
        throw error
      })
    await this.#output.finish()
    if (failed === 0) this.folder?.complete()
    const { output, outputDir } = this.#flags
    const details = `${failed ? `, of which ${plural(failed, 'error')},` : ''} in ${formatDuration(performance.now() - startedMs)}`
    const written = `${output ? `, written to ${output}` : ''}${outputDir ? `, with ${plural(this.#files, 'file')} in ${outputDir}` : ''}`
    display.say(`${paint('green', 'Done:')} ${plural(count, 'result')}${details}${written}.`)
  }

  /** Writes a result's files, and returns their names. A result that is refused is its input's failure. */
  #toFiles(folder: OutputFolder, result: unknown, index: number): { files: string[] } | TaskError {
    let failure = result instanceof TaskError ? result : undefined
    try {
      const names = failure ? [] : folder.write(result, this.inputs?.nameOf?.(index) ?? String(index))
      this.#files += names.length
      if (!failure) return { files: names }
    } catch (error) {
      if (!hasCode(error, 'invalid-value')) throw error
      failure = new TaskError(index, new Failure('invalid-value', error.message), this.inputs?.sourceOf(index))
    }
    if (this.#flags.onError !== 'collect') throw failure
    this.display.say(`${paint('red', 'error:')} ${plainLine(failure.message)}`)
    return failure
  }
}
