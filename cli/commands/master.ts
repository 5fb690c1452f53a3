import type { Command } from 'commander'
import type { MasterOptions } from '../../master/options.ts'
import type { Master } from '../../master/serve.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { duration, examples, flag, list, repeatable, wholeNumber } from '../flags.ts'
import { isLocal, qrCode } from '../join-link.ts'
import { onInterrupt, paint, print } from '../terminal.ts'
import { printLogLine } from './operate.ts'

interface MasterFlags extends MasterOptions {
  tlsCert?: string
  tlsKey?: string
  keepJobs?: number
  proto?: string[]
  basepath?: string
  iceServer?: string[]
}

export function addMaster(program: Command): void {
  const command = program
    .command('master')
    .description('run a master, and print its join and dashboard links')
    .addOption(
      flag('--data <folder>', 'where jobs, results and secrets are kept; or a postgres:// URL').default('.manyhands'),
    )
    .addOption(flag('--slots <number>', "this machine's own slots to put to work (default: 0)", wholeNumber))
    .addOption(flag('--token <secret>', "the operator's secret (default: generated and kept)"))
    .addOption(
      flag('--keep-jobs <time>', 'how long an ended job is kept, or "forever" (default: 7d)', (text) =>
        text === 'forever' ? Number.POSITIVE_INFINITY : duration(text),
      ),
    )
    .addOption(flag('--public-url <url>', "the address that volunteers use, where that is a proxy's"))
    .addOption(flag('--public-ip <address>', 'the outside address of a machine behind one-to-one NAT'))
    .addOption(flag('--turn-secret <secret>', "the TURN server's secret, to make short-lived passwords from"))
    .addOption(flag('--signalling <url>', 'a PeerServer through which volunteers find a master with no address'))
    .addOption(flag('--peer-url <url>', 'where the other masters on its database reach it'))
    .addOption(flag('--coordination <url>', 'keep locks and elections in etcd:// or redis://'))
    .addOption(flag('--events <url>', 'forward events and topics to nats://'))
    .addOption(flag('--trust-proxy', "take callers' addresses from X-Forwarded-For"))
    .addOption(flag('--tls-cert <file>', 'serve HTTPS with this certificate'))
    .addOption(flag('--tls-key <file>', "the certificate's key"))
    .addOption(flag('--limits <name=n,…>', 'as in connectionsPerAddress=100', parseLimits))
    .addOption(flag('--rpcx-port <number>', "a TCP port for rpcx's clients", wholeNumber))
    .addOption(flag('--grpc-port <number>', 'a port for unary gRPC calls; needs --proto', wholeNumber))
    .addOption(repeatable('--proto <file>', 'describes services, for protobuf and gRPC'))
    .addOption(flag('--cors <origins>', 'let pages of these origins use the HTTP APIs; * for any', list))
    .addOption(flag('--registry <url>', 'announce it in etcd://, zookeeper://, consul://, redis:// or mdns://'))
    .addOption(flag('--basepath <path>', "the registry's base path (default: /rpcx)"))
  addMasterFlags(command, 3000)
    .addHelpText(
      'after',
      examples('manyhands master --share', "manyhands master --host 0.0.0.0 --title 'Prime gaps survey'"),
    )
    .action(serve)
}

/** The flags of every command that starts a master. */
export function addMasterFlags(command: Command, port: number): Command {
  return command
    .addOption(flag('--host <address>', 'where to listen; 0.0.0.0 shares it with the network').default('127.0.0.1'))
    .addOption(flag('--port <number>', 'TCP and UDP; 0 picks one', wholeNumber).default(port))
    .addOption(flag('--share', 'make the join link a public HTTPS address, through your cloudflared'))
    .addOption(repeatable('--ice-server <url>', 'stun:host:port or turn:[user:password@]host:port, for volunteers'))
    .addOption(repeatable('--embed <origin>', 'let this site frame the donate card; may be repeated'))
    .addOption(flag('--join-key <secret>', "the volunteers' secret (default: generated and kept)"))
    .addOption(flag('--open', 'let anyone volunteer without the key'))
    .addOption(flag('--title <text>', 'whose project this is, for the donate page'))
    .addOption(flag('--description <text>', 'what it computes, for the donate page'))
}

export function masterOptions(flags: MasterFlags): MasterOptions {
  const { host, port, share, iceServer: iceServers, embed, token, joinKey, open, title, description } = flags
  return { host, port, share, iceServers, embed, token, joinKey, open, title, description }
}

function parseLimits(text: string): object {
  return Object.fromEntries(list(text).map((item) => [item.split('=')[0], wholeNumber(item.split('=')[1] ?? '')]))
}

async function serve({
  tlsCert: cert,
  tlsKey: key,
  keepJobs,
  proto: protos,
  basepath: basePath,
  iceServer: iceServers,
  ...options
}: MasterFlags): Promise<void> {
  if ((cert === undefined) !== (key === undefined))
    throw new ManyhandsError('invalid-argument', 'Give both --tls-cert and --tls-key.')
  const { serveMaster } = await import('../../index.ts')
  const master = await serveMaster({
    ...options,
    protos,
    basePath,
    iceServers,
    keepJobsMs: keepJobs,
    tls: cert && key ? { cert, key } : undefined,
  })
  const stop = new AbortController()
  onInterrupt(() => stop.abort())
  try {
    printBanner(master)
    for await (const line of master.logs({ follow: true, last: 0, signal: stop.signal })) {
      // The link is added here, to keep its key out of the stored log.
      const invitation = line.event === 'job-waiting' ? ` Lend it cores at ${master.joinUrl}` : ''
      if (line.event) printLogLine({ ...line, text: line.text + invitation })
    }
  } finally {
    await master.drain()
  }
}

function printBanner({ joinUrl, otherJoinUrls, dashboardUrl, rpcxPort, grpcPort }: Master): void {
  const link = (text: string): string => paint('cyan', text, process.stdout)
  const others = otherJoinUrls.map((url) => `\n  Or at      ${link(url)}`).join('')
  print(`${paint('bold', 'The master is running.', process.stdout)}

  Join link  ${link(joinUrl)}
  Dashboard  ${link(dashboardUrl)}${rpcxPort ? `\n  rpcx port  ${rpcxPort}` : ''}${grpcPort ? `\n  gRPC port  ${grpcPort}` : ''}${others}

Send the join link to volunteers. Keep the dashboard link: it holds your token.
${isLocal(joinUrl) ? 'Only this machine can reach it. Add --host 0.0.0.0 for your network, or --share for anyone.\n' : qrCode(joinUrl, process.stdout)}`)
}
