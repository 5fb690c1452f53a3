import { availableParallelism } from 'node:os'
import { type Command, InvalidArgumentError } from 'commander'
import type { Cluster } from '../../client/cluster.ts'
import { type Range, range } from '../../client/range.ts'
import type { MapOptions } from '../../client/types.ts'
import type { MasterOptions } from '../../master/options.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { plainLine } from '../../shared/text.ts'
import { parseJson } from '../../shared/values/json.ts'
import { connectTo, tokenFlag } from '../connection.ts'
import { anyNumber, attachFlag, duration, examples, flag, list, wholeNumber } from '../flags.ts'
import type { InputOptions } from '../input/options.ts'
import { onClosedPipe, onInterrupt, paint, pipeClosed, print, say } from '../terminal.ts'
import { addMasterFlags, masterOptions } from './master.ts'

interface RunFlags extends Omit<InputOptions, 'notice'>, MasterOptions, Omit<MapOptions, 'shared'> {
  input?: string
  range?: Range
  output?: string
  shared?: string
  timeout?: number
  tolerance?: number
  whereKind?: 'browser' | 'node'
  whereTags?: string[]
  master?: string
  detach?: boolean
}

export function addRun(program: Command): void {
  const command = program
    .command('run')
    .description('run a task on every input, and print one JSON line a result, in order')
    .argument('<task>', 'a JS or TS module whose default export is (input, ctx) => result')
    .optionsGroup('Inputs and results:')
    .addOption(
      flag('--input <file>', 'JSON Lines, a JSON array, CSV, TSV or plain lines; - is stdin').conflicts('range'),
    )
    .addOption(flag('--range <start..end>', 'numbers, the end excluded; start..end..step for a step', parseRange))
    .addOption(flag('--format <format>', 'overrides the guess').choices(['jsonl', 'json', 'csv', 'tsv', 'lines']))
    .addOption(flag('--encoding <name>', 'overrides the guess, as in windows-1251'))
    .addOption(flag('--decimal <mark>', 'the decimal mark, where a number could be read both ways').choices(['.', ',']))
    .addOption(flag('--header-line <number>', "the line of a table's header", wholeNumber))
    .addOption(flag('--raw', 'keep every cell and line as text'))
    .addOption(flag('--output <file>', 'write the results to a .jsonl, .json or .csv file'))
    .optionsGroup('The job:')
    .addOption(flag('--id <id>', 'running an id again resumes its job'))
    .addOption(flag('--shared <json>', 'ctx.shared: JSON, or the path of a JSON file'))
    .addOption(attachFlag())
    .addOption(flag('--seed <seed>', 'seeds Math.random and crypto'))
    .addOption(flag('--retries <number>', 'further attempts for an input that throws', wholeNumber))
    .addOption(flag('--timeout <time>', 'for one input, as in 500ms, 30s or 10m (default: 10m)', duration))
    .addOption(flag('--on-error <action>', "collect puts an error in its result's place").choices(['fail', 'collect']))
    .addOption(flag('--verify <mode>', 'none, adaptive, or the size of a quorum', parseVerify))
    .addOption(flag('--tolerance <number>', 'by how much the fractions in a quorum may differ', anyNumber))
    .addOption(flag('--priority <number>', "each step up doubles the job's share", anyNumber))
    .addOption(flag('--where-kind <kind>', 'only on this kind of worker').choices(['browser', 'node']))
    .addOption(flag('--where-tags <a,b>', 'only on workers with these tags', list))
    .optionsGroup('On a running master:')
    .addOption(flag('--master <url>', 'its URL, or its dashboard link'))
    .addOption(tokenFlag())
    .addOption(flag('--detach', "print the job's id and exit, once the inputs are in").conflicts('output'))
    .optionsGroup('Without --master, on one of its own:')
    .addOption(flag('--slots <number>', 'of the local worker; 0 for none (default: the cores less one)', wholeNumber))
    .addOption(flag('--data <folder>', 'keeps the job (default: .manyhands with --id, or else nowhere)'))
  addMasterFlags(command, 0)
    .addHelpText(
      'after',
      examples(
        'seq 100 | manyhands run square.ts --input -',
        'manyhands run score.ts --input people.csv --output scores.csv --host 0.0.0.0',
        'manyhands run search.ts --range 0..1e9 --master http://192.168.1.20:3000 --id search --detach',
      ),
    )
    .action(run)
}

function parseRange(text: string): Range {
  const bounds = text.replaceAll('_', '').split('..')
  const [start = 0, end = 0, step = 1] = bounds.map((bound) => (bound.trim() ? Number(bound) : Number.NaN))
  if (bounds.length < 2 || bounds.length > 3 || ![start, end, step].every(Number.isFinite) || step === 0) {
    throw new InvalidArgumentError('Write it as start..end, such as 0..1000.')
  }
  return range(start, end, step)
}

function parseVerify(text: string): MapOptions['verify'] {
  if (text === 'none' || text === 'adaptive') return text
  if (/^\d+$/.test(text)) return { quorum: Number(text) }
  throw new InvalidArgumentError('It must be none, adaptive, or a number such as 2.')
}

async function readShared(text: string): Promise<unknown> {
  const isPath = /^@|\.json$/i.test(text)
  const path = text.replace(/^@/, '')
  let json = text
  try {
    if (isPath) json = await (await import('../input/inputs.ts')).readText(path, notice)
    return parseJson(json)
  } catch (error) {
    if (error instanceof ManyhandsError) throw error
    const what = isPath ? path : '--shared'
    const remedy = `Give JSON, such as '{"limit": 5}', or the path of a .json file.`
    throw new ManyhandsError('invalid-argument', `${what} is not valid JSON (${(error as Error).message}). ${remedy}`)
  }
}

function notice(text: string): void {
  say(`${paint('yellow', 'note:')} ${plainLine(text)}`)
}

async function run(task: string, flags: RunFlags, command: Command): Promise<void> {
  const idle = ['slots', 'data', 'open', 'host', 'port'].find(
    (name) => flags.master && command.getOptionValueSource(name) === 'cli',
  )
  if (idle)
    throw new ManyhandsError(
      'invalid-argument',
      `--${idle} is for a master of its own, and does nothing with --master.`,
    )
  const { input, id, seed, retries, timeout: timeoutMs, onError, priority, detach } = flags
  if (input === undefined && !flags.range) {
    throw new ManyhandsError(
      'invalid-argument',
      'Give the inputs with --input <file or -> or with --range <start>..<end>.',
    )
  }
  if (detach && !flags.master) throw new ManyhandsError('invalid-argument', '--detach needs --master, to keep the job.')
  if (flags.tolerance !== undefined && typeof flags.verify !== 'object')
    throw new ManyhandsError('invalid-argument', '--tolerance needs a quorum, such as --verify 2.')
  const verify = typeof flags.verify === 'object' ? { ...flags.verify, tolerance: flags.tolerance } : flags.verify
  const delivery = new (await import('../delivery.ts')).Delivery(flags.output)
  const where = { kind: flags.whereKind, tags: flags.whereTags }
  const shared = flags.shared === undefined ? undefined : await readShared(flags.shared)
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
    const inputs =
      flags.range ??
      (await (await import('../input/inputs.ts')).openInputs(input as string, { ...flags, notice }, over.signal))
    const { master, token } = flags
    cluster = await (master ? connectTo({ master, token }, delivery.display) : startOwn(flags))
    const job = cluster.map(inputs, task, {
      id,
      shared,
      attach: flags.attach,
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
  const reach = flags.host === '127.0.0.1' ? paint('dim', ' (this machine only; --host 0.0.0.0 shares it)') : ''
  say(`Lend more cores: ${paint('cyan', master.joinUrl)}${reach}`)
  return master
}
