import type { Command } from 'commander'
import { formatTransport } from '../../shared/display/format.ts'
import { hasCode } from '../../shared/errors.ts'
import type { WorkerStatus } from '../../shared/worker/worker.ts'
import type { Worker, WorkerOptions } from '../../worker-node/register.ts'
import { examples, flag, list, wholeNumber } from '../flags.ts'
import { onInterrupt, paint, say } from '../terminal.ts'

export function addWorker(program: Command): void {
  program
    .command('worker')
    .description("lend this machine's cores to a master")
    .argument('<join-link>', 'the link that the master printed; quote it, since it holds a #')
    .addOption(flag('--slots <number>', 'tasks to run at once (default: the cores less one)', wholeNumber))
    .addOption(flag('--name <name>', 'shown to the operator (default: the host name)'))
    .addOption(flag('--tags <a,b>', "matched by a job's `where`", list))
    .addOption(flag('--transport <kind>', 'auto is WebRTC, then WebSocket').choices(['auto', 'webrtc', 'websocket']))
    .addOption(flag('--token <secret>', "the master's token, which makes this worker trusted"))
    .addHelpText('after', examples("manyhands worker 'http://192.168.1.20:3000/#key=…' --slots 4"))
    .action(lend)
}

async function lend(joinLink: string, options: WorkerOptions): Promise<void> {
  const { registerNode } = await import('../../worker-node/register.ts')
  const leave = new AbortController()
  let worker: Worker | undefined
  const finish = (): void => {
    if (worker) say('Finishing running work. Press Ctrl-C again to leave at once.')
    void (worker ? worker.close() : leave.abort())
  }
  onInterrupt(finish, () => leave.abort())
  let said = ''
  await new Promise<void>((resolve, reject) => {
    const onStatus = (status: WorkerStatus): void => {
      const text = describe(status)
      if (text && text !== said) say(text)
      said = text
      if (status.state === 'stopped') status.error ? reject(status.error) : resolve()
    }
    registerNode(joinLink, {
      ...options,
      joinTimeoutMs: Number.POSITIVE_INFINITY,
      signal: leave.signal,
      onStatus,
    }).then(
      (joined) => {
        worker = joined
      },
      (error) => hasCode(error, 'cancelled') || reject(error),
    )
  })
}

function describe(status: WorkerStatus): string {
  if (status.state === 'waiting') return `${paint('yellow', status.error.message)} Trying again…`
  if (status.state !== 'joined') return ''
  return `${paint('green', 'Joined')} over ${formatTransport(status.transport)}, as worker ${status.id}. Ctrl-C leaves.`
}
