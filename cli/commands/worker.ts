import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import type { Command } from 'commander'
import { randomHex } from '../../shared/bytes.ts'
import { formatTransport } from '../../shared/display/format.ts'
import { hasCode } from '../../shared/errors.ts'
import type { WorkerStatus } from '../../shared/worker/worker.ts'
import type { Worker, WorkerOptions } from '../../worker-node/register.ts'
import { fileError } from '../files.ts'
import { examples, flag, list, megabytes, wholeNumber } from '../flags.ts'
import { onInterrupt, paint, say } from '../terminal.ts'

export function addWorker(program: Command): void {
  program
    .command('worker')
    .description("lend this machine's cores to a master")
    .argument('<join-link>', 'the link that the master printed; quote it, since it holds a #')
    .addOption(flag('--slots <number>', 'tasks to run at once (default: the cores less one)', wholeNumber))
    .addOption(flag('--name <name>', 'shown to the operator (default: the host name)'))
    .addOption(flag('--memory <size>', 'for each slot, as in 512 (megabytes) or 2GB (default: 2GB)', megabytes))
    .addOption(flag('--identity <file>', 'keeps credit and trust from one start to the next; made if missing'))
    .addOption(flag('--tags <a,b>', "matched by a job's `where`", list))
    .addOption(flag('--transport <kind>', 'auto is WebRTC, then WebSocket').choices(['auto', 'webrtc', 'websocket']))
    .addOption(flag('--token <secret>', "the master's token, which makes this worker trusted"))
    .addHelpText('after', examples("manyhands worker 'http://192.168.1.20:3000/#key=…' --slots 4"))
    .action(lend)
}

async function lend(
  joinLink: string,
  { memory, identity, ...flags }: WorkerOptions & { memory?: number },
): Promise<void> {
  const options = { ...flags, memoryMb: memory, identity: identity && readIdentity(identity) }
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

function readIdentity(file: string): string {
  try {
    if (!existsSync(file)) writeFileSync(file, `${randomHex(32)}\n`, { mode: 0o600, flag: 'wx' })
    return readFileSync(file, 'utf8').trim()
  } catch (error) {
    throw fileError('read', file, error)
  }
}

function describe(status: WorkerStatus): string {
  if (status.state === 'waiting') return `${paint('yellow', status.error.message)} Trying again…`
  if (status.state !== 'joined') return ''
  return `${paint('green', 'Joined')} over ${formatTransport(status.transport)}, as worker ${status.id}. Ctrl-C leaves.`
}
