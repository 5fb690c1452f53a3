import { availableParallelism } from 'node:os'
import { type Command, InvalidArgumentError } from 'commander'
import type { Cluster } from '../../client/cluster.ts'
import { findFile, languageOf } from '../../client/task/task-file.ts'
import type { MapOptions } from '../../client/types.ts'
import type { MasterOptions } from '../../master/options.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { connectTo, tokenFlag } from '../connection.ts'
import type { OutputFlags } from '../delivery.ts'
import { anyNumber, attachFlag, duration, examples, flag, list, repeatable, wholeNumber } from '../flags.ts'
import { addInputFlags, type InputFlags } from '../input-flags.ts'
import { isLocal, qrCode } from '../join-link.ts'
import { onClosedPipe, onInterrupt, paint, pipeClosed, print, say } from '../terminal.ts'
import { addMasterFlags, masterOptions } from './master.ts'

interface RunFlags extends InputFlags, OutputFlags, MasterOptions, Omit<MapOptions, 'shared' | 'onError'> {
  keepInput?: boolean
  sharedOptions?: unknown
  shared?: string
  timeout?: number
  tolerance?: number
  whereKind?: 'browser' | 'node'
  whereGpu?: boolean
  package?: string[]
  whereTags?: string[]
  master?: string
  detach?: boolean
}

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run a task on every input, and print one JSON line a result, in order')
    .usage('[options] <task> [-- arguments of a program]')
    .argument('[task]', 'a JS or TS module that exports (input, ctx) => result; a .py with def task; a WASI .wasm')
    .allowExcessArguments()
  addInputFlags(command)
    .optionsGroup('Results:')
    .addOption(flag('--output <file>', 'write the results to a .jsonl, .json or .csv file'))
    .addOption(flag('--keep-input', "write each result beside its input's columns"))
    .addOption(flag('--output-dir <folder>', 'write each result as a file: bytes, a string, or { name, bytes }'))
    .addOption(flag('--output-ext <.ext>', "replaces the extension of an input's name", parseExtension))
    .addOption(flag('--skip-existing', 'leave out the --files whose outputs are there').conflicts('id'))
    .addOption(flag('--overwrite-inputs', 'let an output replace an input'))
    .optionsGroup('The job:')
    .addOption(flag('--id <id>', 'running an id again resumes its job'))
    .addOption(flag('--shared <json or file>', 'ctx.shared: JSON, or a file of JSON, a table, text or bytes'))
    .addOption(flag('--shared-options <json>', 'how to read that table, as in {"header": false}', parseOptions))
    .addOption(attachFlag())
    .addOption(repeatable('--package <name or wheel>', 'for a Python task; may be repeated'))
    .addOption(flag('--package-index <url>', "where Pyodide's packages are (default: its published address)"))
    .addOption(flag('--seed <seed>', 'seeds Math.random and crypto'))
    .addOption(flag('--retries <number>', 'further attempts for an input that throws', wholeNumber))
    .addOption(flag('--timeout <time>', 'for one input, as in 500ms, 30s or 10m (default: 10m)', duration))
    .addOption(flag('--on-error <action>', "collect puts an error in its result's place").choices(['fail', 'collect']))
    .addOption(flag('--verify <mode>', 'none, adaptive, or the size of a quorum', parseVerify))
    .addOption(flag('--tolerance <number>', 'by how much the fractions in a quorum may differ', anyNumber))
    .addOption(flag('--priority <number>', "each step up doubles the job's share", anyNumber))
    .addOption(flag('--where-kind <kind>', 'only on this kind of worker').choices(['browser', 'node']))
    .addOption(flag('--where-tags <a,b>', 'only on workers with these tags', list))
    .addOption(flag('--where-gpu', 'only on tabs that lend their GPU; the task has navigator.gpu'))
    .optionsGroup('On a running master:')
    .addOption(flag('--master <url>', 'its URL, or its dashboard link'))
    .addOption(tokenFlag())
    .addOption(
      flag('--detach', "print the job's id and exit, once the inputs are in").conflicts([
        'output',
        'outputDir',
        'keepInput',
      ]),
    )
    .optionsGroup('Without --master, on one of its own:')
    .addOption(flag('--slots <number>', 'of the local worker; 0 for none (default: the cores less one)', wholeNumber))
    .addOption(flag('--data <folder>', 'keeps the job (default: .manyhands with --id, or else nowhere)'))
  addMasterFlags(command, 0)
    .addHelpText(
      'after',
      examples(
        'seq 100 | manyhands run square.ts --input -',
        'manyhands run score.ts --input people.csv --keep-input --output scores.csv --host 0.0.0.0',
        'manyhands run shrink.ts --files photos --output-dir small --output-ext .webp',
        'manyhands run simulate.py --range 0..1000 --package numpy',
        'manyhands run convert.wasm --files scans --output-dir out -- --in {} --out {.}.txt',
        'manyhands run search.ts --range 0..1e9 --master http://192.168.1.20:3000 --id search --detach',
      ),
    )
    .action(run)
}

function parseVerify(text: string): MapOptions['verify'] {
  if (text === 'none' || text === 'adaptive') return text
  if (/^\d+$/.test(text)) return { quorum: Number(text) }
  throw new InvalidArgumentError('It must be none, adaptive, or a number such as 2.')
}

function parseExtension(text: string): string {
  if (!/^[^/\\]+$/.test(text)) throw new InvalidArgumentError('Write it as .webp.')
  return text.includes('.') ? text : `.${text}`
}

function parseOptions(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new InvalidArgumentError('It must be JSON, such as {"header": false}.')
  }
}

/** Tells the task from a program's arguments. `--input` and `--files` take all the words after them, which may include it. */
function takeTask({ input, files }: RunFlags, command: Command): { task: string; args: string[] } {
  const dashes = process.argv.indexOf('--')
  const args = dashes < 0 ? [] : process.argv.slice(dashes + 1)
  const [named, ...extra] = command.args.slice(0, command.args.length - args.length)
  if (extra.length > 0)
    throw new ManyhandsError(
      'invalid-argument',
      `There is one task, so "${extra[0]}" is too much. A program's arguments go after --.`,
    )
  const words = input ?? files ?? []
  const at = words.findLastIndex((word) => /\.([cm]?[jt]sx?|py|wasm)$/.test(word))
  const task = named ?? (words.length > 1 && (at >= 0 || args.length === 0) ? words.splice(at, 1)[0] : args.shift())
  if (task !== undefined) return { task, args }
  throw new ManyhandsError('invalid-argument', 'Name the task, as in: manyhands run task.ts --input rows.csv')
}

function checkFlags(flags: RunFlags, command: Command): void {
  const idle = ['slots', 'data', 'open', 'host', 'port', 'share', 'embed'].find(
    (name) => flags.master && command.getOptionValueSource(name) === 'cli',
  )
  if (idle)
    throw new ManyhandsError(
      'invalid-argument',
      `--${idle} is for a master of its own, and does nothing with --master.`,
    )
  if (flags.detach && !flags.master)
    throw new ManyhandsError('invalid-argument', '--detach needs --master, to keep the job.')
  if (flags.tolerance !== undefined && typeof flags.verify !== 'object')
    throw new ManyhandsError('invalid-argument', '--tolerance needs a quorum, such as --verify 2.')
  const idleOutput =
    flags.outputDir === undefined && (['outputExt', 'skipExisting'] as const).find((name) => flags[name])
  if (idleOutput)
    throw new ManyhandsError(
      'invalid-argument',
      `--${idleOutput.replace(/[A-Z]/, '-$&').toLowerCase()} needs --output-dir.`,
    )
  if (flags.skipExisting && !flags.files)
    throw new ManyhandsError('invalid-argument', '--skip-existing needs --files. To resume other inputs, use --id.')
}

async function run(_: unknown, flags: RunFlags, command: Command): Promise<void> {
  const { task, args } = takeTask(flags, command)
  checkFlags(flags, command)
  const { id, seed, retries, timeout: timeoutMs, onError, priority, detach } = flags
  const verify = typeof flags.verify === 'object' ? { ...flags.verify, tolerance: flags.tolerance } : flags.verify
  // A task that cannot be read is reported when it is submitted.
  const isProgram =
    (await findFile(task)
      .then(languageOf)
      .catch(() => undefined)) === 'wasm'
  // Its argument is the line as it stands, and not the number that it spells.
  if (isProgram && !flags.input?.some((path) => /json/i.test(path))) flags.raw = true
  const delivery = new (await import('../delivery.ts')).Delivery(flags, isProgram)
  const { folder, note } = delivery
  folder?.protect([task, flags.shared?.replace(/^@/, '') ?? [], flags.attach ?? []].flat().map(String))
  const where = { kind: flags.whereKind, tags: flags.whereTags, gpu: flags.whereGpu }
  const shared =
    flags.shared === undefined
      ? undefined
      : await (await import('../shared-value.ts')).readShared(flags.shared, flags.sharedOptions, note)
  const interrupted = new AbortController()
  const over = new AbortController()
  let cluster: Cluster | undefined
  const interrupt = (): void => {
    // A job with a name, on a master that stays, is one to come back to.
    const stays = cluster && flags.master && id !== undefined
    if (stays && !pipeClosed)
      delivery.display.say(`Job ${id} runs on. Run this again to attach, or stop it with: manyhands cancel ${id}`)
    if (!cluster || stays) process.exit(pipeClosed ? 0 : 1)
    interrupted.abort()
    // The master may not be there to hear of it.
    setTimeout(() => process.exit(pipeClosed ? 0 : 1), 3000).unref()
  }
  onInterrupt(interrupt)
  onClosedPipe(interrupt)
  try {
    const inputs = await (await import('../inputs.ts')).openInputs(flags, {
      // Beside a folder of outputs, --output is the list of what each input gave.
      keeps: folder ? flags.output !== undefined : flags.keepInput === true,
      skipExisting: flags.skipExisting === true,
      output: flags.overwriteInputs ? undefined : flags.output,
      onColumns: (names) => {
        for (const name of names) delivery.inputColumns.add(name)
      },
      folder,
      note,
      signal: over.signal,
    })
    delivery.inputs = inputs
    const { master, token } = flags
    cluster = await (master ? connectTo({ master, token }, delivery.display) : startOwn(flags))
    const job = cluster.map(inputs.values, task, {
      id,
      shared,
      attach: flags.attach,
      packages: flags.package,
      packageIndex: flags.packageIndex,
      args,
      seed,
      retries,
      timeoutMs,
      onError,
      verify,
      priority,
      where,
      signal: interrupted.signal,
    })
    if (detach) {
      await job.detach()
      say(`The job runs on without this command. To get its results: manyhands results ${job.id}`)
      print(job.id)
    } else {
      await delivery.deliver(job, cluster)
    }
  } finally {
    over.abort()
    await cluster?.close()
  }
}

/** A master with a local worker, for this run only. */
async function startOwn(flags: RunFlags): Promise<Cluster> {
  const { serveMaster } = await import('../../index.ts')
  const data = flags.data ?? (flags.id === undefined ? undefined : '.manyhands')
  const slots = flags.slots ?? Math.max(1, availableParallelism() - 1)
  const master = await serveMaster({ ...masterOptions(flags), data, slots })
  const reach = isLocal(master.joinUrl)
    ? paint('dim', ' (this machine only; --host 0.0.0.0 or --share opens it to others)')
    : ''
  say(`Lend more cores: ${paint('cyan', master.joinUrl)}${reach}`)
  for (const url of master.otherJoinUrls) say(`          or at: ${paint('cyan', url)}`)
  process.stderr.write(qrCode(master.joinUrl, process.stderr))
  return master
}
