import { isUtf8 } from 'node:buffer'
import { once } from 'node:events'
import type { Cluster } from '../client/cluster.ts'
import type { Job } from '../client/job.ts'
import type { ProgramResult } from '../client/types.ts'
import { formatTaskLog } from '../client/watcher.ts'
import { formatDuration } from '../shared/display/format.ts'
import { Failure, hasCode, ManyhandsError, messageOf, TaskError } from '../shared/errors.ts'
import { clip, plainLine, plural } from '../shared/text.ts'
import type { Inputs } from './inputs.ts'
import { isRecord } from './output/fields.ts'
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
  readonly #print: (content: string | Uint8Array) => void
  readonly #isProgram: boolean
  #files = 0
  #failed = 0
  #kept = 0
  #hasNotedFiles = false

  /** Opens the outputs at once, so that a wrong path is found before any work is done. */
  constructor(flags: OutputFlags, isProgram = false) {
    const write = (content: string | Uint8Array): boolean => process.stdout.write(content)
    this.#print = (content) => (process.stdout.isTTY ? this.display.above(() => write(content)) : write(content))
    this.#flags = flags
    this.#isProgram = isProgram
    this.folder = flags.outputDir === undefined ? undefined : new OutputFolder(flags.outputDir, flags)
    this.#output = openOutput(flags.output, { print: this.#print, note: this.note, inputColumns: this.inputColumns })
    if (flags.output !== undefined) this.folder?.reserve(flags.output)
    if (!this.folder) return
    this.folder.onKept = (sentence) => {
      this.#kept++
      this.note(sentence)
    }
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
    const write = (count: number, result: unknown): number | Promise<number> =>
      this.#write(result, count)?.then(() => count + 1) ?? count + 1
    const count = await job
      .reduce(write, 0)
      .finally(() => display.clear())
      .catch(async (error) => {
        if (partial) await this.#output.finish()
        throw error
      })
    await this.#output.finish()
    if (this.#kept > 0)
      throw new ManyhandsError('store', `Every result is written, but ${plural(this.#kept, 'file')} took another name.`)
    const failed = this.#failed
    if (failed === 0) this.folder?.complete()
    const { output, outputDir } = this.#flags
    const details = `${failed ? `, of which ${plural(failed, 'error')},` : ''} in ${formatDuration(performance.now() - startedMs)}`
    const written = `${output ? `, written to ${output}` : ''}${outputDir ? `, with ${plural(this.#files, 'file')} in ${outputDir}` : ''}`
    display.say(`${paint('green', 'Done:')} ${plural(count, 'result')}${details}${written}.`)
  }

  /** Returns a promise when the caller should wait for it. */
  #write(given: unknown, index: number): Promise<unknown> | undefined {
    const { folder } = this
    const kept = this.inputs?.kept?.(index)
    const writesRows = this.#flags.output !== undefined || kept !== undefined
    let result = given
    let stdout: Uint8Array | undefined
    try {
      if (given instanceof TaskError) throw given
      const run = this.#isProgram ? checkRun(given) : undefined
      const asFile = run && this.#flags.outputExt !== undefined
      const name = this.inputs?.nameOf?.(index) ?? String(index)
      const files = folder?.write(
        run ? [...run.files, ...(asFile ? [{ name: folder.nameFor(name), bytes: run.stdout }] : [])] : given,
        name,
      )
      this.#files += files?.length ?? 0
      stdout = asFile ? undefined : run?.stdout
      if (writesRows)
        result = run
          ? { ...(stdout && { stdout: asText(stdout) }), files: files ?? run.files }
          : files
            ? { files }
            : given
      else if (run?.files[0] && !folder) this.#noteLostFiles(run.files[0].name)
    } catch (error) {
      result = this.#failureOf(error, index)
    }
    const isFailure = result instanceof TaskError
    if (writesRows || (!this.#isProgram && (isFailure || !folder))) return this.#output.write(result, kept)
    if (stdout?.length && !isFailure) this.#print(stdout)
    return process.stdout.writableNeedDrain ? once(process.stdout, 'drain') : undefined
  }

  /** A result that is refused is its input's failure. */
  #failureOf(error: unknown, index: number): TaskError {
    const isRefusal = !(error instanceof TaskError)
    if (isRefusal && !hasCode(error, 'invalid-value')) throw error
    const failure = isRefusal
      ? new TaskError(index, new Failure('invalid-value', messageOf(error)), this.inputs?.sourceOf(index))
      : error
    if (isRefusal && this.#flags.onError !== 'collect') throw failure
    if (this.folder || this.#isProgram) this.display.say(`${paint('red', 'error:')} ${plainLine(failure.message)}`)
    this.#failed++
    return failure
  }

  #noteLostFiles(name: string): void {
    if (!this.#hasNotedFiles)
      this.note(`The program writes files, such as ${clip(name, 60)}. To keep them, use --output-dir.`)
    this.#hasNotedFiles = true
  }
}

/** It comes from a volunteer, and so may be anything. */
function checkRun(result: unknown): ProgramResult {
  const isFile = (file: unknown): boolean => isRecord(file) && typeof file.name === 'string'
  if (
    isRecord(result) &&
    result.stdout instanceof Uint8Array &&
    Array.isArray(result.files) &&
    result.files.every(isFile)
  )
    return result as unknown as ProgramResult
  throw new ManyhandsError('invalid-value', "its result is not a program's. Use --verify against volunteers who lie.")
}

function asText(bytes: Uint8Array): string | Uint8Array {
  return isUtf8(bytes) ? Buffer.from(bytes).toString() : bytes
}
