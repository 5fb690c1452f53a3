import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import type { Command } from 'commander'
import { fileError } from '../../client/local-files.ts'
import { locate } from '../../client/locate.ts'
import { randomHex } from '../../shared/bytes.ts'
import { formatTransport } from '../../shared/display/format.ts'
import { hasCode } from '../../shared/errors.ts'
import type { WorkerStatus } from '../../shared/worker/worker.ts'
import type { WorkerOptions } from '../../worker-node/register.ts'
import type { Worker } from '../../worker-node/worker.ts'
import { examples, flag, list, location, megabytes, repeatable, wholeNumber } from '../flags.ts'
import { onInterrupt, paint, say } from '../terminal.ts'

export function addWorker(program: Command): void {
  program
    .command('worker')
    .description("lend this machine's cores to a master")
    .argument('<join-link>', "the link that the master printed, in quotes; or a registry's URL with the same #key=…")
    .addOption(flag('--slots <number>', 'tasks to run at once (default: the cores less one)', wholeNumber))
    .addOption(flag('--name <name>', 'shown to the operator (default: the host name)'))
    .addOption(flag('--memory <size>', 'for each slot, as in 512 (megabytes) or 2GB (default: 2GB)', megabytes))
    .addOption(
      flag('--cache-size <size>', 'disk for code and files between runs; 0 for none (default: 1GB)', (text) =>
        text === '0' ? 0 : megabytes(text),
      ),
    )
    .addOption(flag('--identity <file>', 'keeps credit and trust from one start to the next; made if missing'))
    .addOption(flag('--tags <a,b>', "matched by a job's `where`", list))
    .addOption(flag('--transport <kind>', 'auto is WebRTC, then WebSocket').choices(['auto', 'webrtc', 'websocket']))
    .addOption(flag('--token <secret>', "the master's token, which makes this worker trusted"))
    .addOption(repeatable('--service <[Name=]file>', "offer a module's exports as services; needs --token"))
    .addOption(flag('--weight <number>', 'its share of calls under the weighted selector', wholeNumber))
    .addOption(flag('--group <a,b>', 'the groups that its services are in', list))
    .addOption(flag('--location <lat,lon>', 'for the closest selector', location))
    .addHelpText(
      'after',
      examples(
        "manyhands worker 'http://192.168.1.20:3000/#key=…' --slots 4",
        'manyhands worker http://192.168.1.20:3000 --token … --slots 0 --service arith.ts',
      ),
    )
    .action(lend)
}

async function lend(
  joinLink: string,
  {
    memory,
    cacheSize,
    identity,
    service = [],
    ...flags
  }: WorkerOptions & { memory?: number; cacheSize?: number; service?: string[] },
  command: Command,
): Promise<void> {
  // The token in the environment is for one's own master, and must not go to whoever sent a join link.
  const own = process.env.MANYHANDS_MASTER?.replace(/\/?(dashboard)?(#.*)?$/, '/')
  const borrowed =
    command.getOptionValueSource('token') === 'env' && joinLink.includes('#key=') && !(own && joinLink.startsWith(own))
  if (borrowed && service.length === 0) flags.token = undefined
  const services = {}
  for (const file of service) Object.assign(services, await (await import('../service-file.ts')).loadServices(file))
  const options = {
    ...flags,
    services,
    memoryMb: memory,
    cacheMb: cacheSize,
    identity: identity && readIdentity(identity),
  }
  const { joinMaster } = await import('../../worker-node/register.ts')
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
    joinMaster(() => locate(joinLink), {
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
  // A service's module may hold timers or sockets of its own.
  if (service.length > 0) process.exit(0)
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
