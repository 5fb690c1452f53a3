import type { Command } from 'commander'
import type { JobInfo, LogLine, WorkerInfo } from '../../client/types.ts'
import {
  formatClock,
  formatCount,
  formatProgress,
  formatRate,
  formatTransport,
  timeLeft,
} from '../../shared/display/format.ts'
import { type ConnectionFlags, operatorCommand, withCluster } from '../connection.ts'
import { examples, flag, wholeNumber } from '../flags.ts'
import { onInterrupt, paint, print, printJson, printTable, say } from '../terminal.ts'

type Flags = ConnectionFlags & { json?: boolean }

export function addOperations(program: Command): void {
  operatorCommand(program, 'jobs', "list a master's jobs")
    .addHelpText('after', examples('MANYHANDS_TOKEN=… manyhands jobs --master http://192.168.1.20:3000'))
    .action((flags: Flags) =>
      withCluster(flags, async (cluster) => (flags.json ? printJson : printJobs)(await cluster.jobs())),
    )

  operatorCommand(program, 'results <job>', "print a job's results as JSON Lines, waiting for those still to come")
    .addOption(flag('--output <file>', 'write them to a .jsonl, .json or .csv file instead'))
    .addOption(flag('--partial', 'write the file even if the job was cancelled or failed'))
    .addHelpText('after', examples('manyhands results survey --output survey.csv'))
    .action(async (id: string, flags: Flags & { output?: string; partial?: boolean }) => {
      const delivery = new (await import('../delivery.ts')).Delivery({ output: flags.output })
      onInterrupt(() => process.exit(1))
      await withCluster(flags, (cluster) => delivery.deliver(cluster.job(id), cluster, flags.partial))
    })

  operatorCommand(program, 'cancel <job>', 'stop a job, and keep the results that it has')
    .addHelpText('after', examples('manyhands cancel survey'))
    .action((id: string, flags: Flags) =>
      withCluster(flags, async (cluster) => {
        await cluster.job(id).cancel()
        const info = await cluster.job(id).info()
        if (flags.json) printJson(info)
        else
          print(info.state === 'cancelled' ? `Job ${id} is cancelled.` : `Job ${id} had already ended: ${info.state}.`)
      }),
    )

  operatorCommand(program, 'delete <job>', 'remove a job and its results, cancelling it if it is running')
    .addHelpText('after', examples('manyhands delete survey'))
    .action((id: string, flags: Flags) =>
      withCluster(flags, async (cluster) => {
        await cluster.job(id).delete()
        if (flags.json) printJson({ id, deleted: true })
        else print(`Job ${id} is deleted.`)
      }),
    )

  operatorCommand(program, 'rotate-key', 'replace the join key, and print the new join link')
    .addOption(flag('--evict', 'also send away the volunteers that are connected'))
    .addHelpText('after', examples('manyhands rotate-key --evict'))
    .action((flags: Flags & { evict?: boolean }) =>
      withCluster(flags, async (cluster) => {
        const joinUrl = await cluster.rotateJoinKey({ evict: flags.evict })
        if (flags.json) printJson({ joinUrl })
        else print(joinUrl)
      }),
    )

  operatorCommand(program, 'workers', "list a master's workers")
    .addHelpText('after', examples('manyhands workers --json'))
    .action((flags: Flags) =>
      withCluster(flags, async (cluster) => (flags.json ? printJson : printWorkers)(await cluster.workers())),
    )

  operatorCommand(program, 'logs', 'print the log of a master, its workers and their tasks')
    .addOption(flag('-f, --follow', 'go on with new lines until Ctrl-C'))
    .addOption(flag('--last <number>', 'how many earlier lines to begin with', wholeNumber).default(100))
    .addOption(flag('--job <id>', 'only the lines of this job'))
    .addHelpText('after', examples('manyhands logs --follow --job survey'))
    .action((flags: Flags & { follow?: boolean; last: number; job?: string }) =>
      withCluster(flags, async (cluster) => {
        const { follow, last, job, json } = flags
        onInterrupt(() => void cluster.close())
        for await (const line of cluster.logs({ follow, last, job })) (json ? printJson : printLogLine)(line)
      }),
    )
}

function printJobs(jobs: JobInfo[]): void {
  if (jobs.length === 0) say('There are no jobs.')
  printTable(jobs, {
    ID: ({ id }) => id,
    NAME: ({ name }) => name,
    STATE: ({ state, waiting }) => (waiting ? 'waiting' : state),
    RESULTS: formatProgress,
    ERRORS: ({ failed, error }) => formatCount(failed || Number(error !== undefined)),
    RATE: ({ state, rate }) => (state === 'running' ? formatRate(rate) : ''),
    LEFT: (job) => timeLeft(job) ?? '',
  })
}

function printWorkers(workers: WorkerInfo[]): void {
  if (workers.length === 0) say('There are no workers.')
  printTable(workers, {
    ID: ({ id }) => id,
    NAME: ({ name }) => name,
    KIND: ({ kind }) => kind,
    TRANSPORT: ({ transport }) => formatTransport(transport),
    TRUST: ({ trust }) => trust,
    SLOTS: ({ slots }) => String(slots),
    'ROUND TRIP': ({ rttMs }) => `${rttMs.toFixed(1)} ms`,
    RATE: ({ rate }) => formatRate(rate),
    RESULTS: ({ done }) => formatCount(done),
  })
}

export function printLogLine({ at, level, event, worker, service, text }: LogLine): void {
  const source = !event && worker ? `[${service ? `${worker}, ${service}` : worker}] ` : ''
  const style = ({ warn: 'yellow', error: 'red' } as const)[level as string]
  // Further lines are indented, so that a stranger's text cannot pass for a line of its own.
  const words = `${source}${text.replaceAll('\n', `\n           ${source}`)}`
  print(`${paint('dim', formatClock(at), process.stdout)} ${style ? paint(style, words, process.stdout) : words}`)
}
