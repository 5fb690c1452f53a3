import { readFileSync } from 'node:fs'
import { type Command, InvalidArgumentError } from 'commander'
import { fileError } from '../../client/local-files.ts'
import type { GatewayOptions } from '../../interop/rpcx/types.ts'
import { parseAddress } from '../../shared/address.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { examples, flag, list, location, wholeNumber } from '../flags.ts'
import { onInterrupt, print } from '../terminal.ts'

/** In the order of rpcx's numbers. */
const FAIL_MODES = ['failover', 'failfast', 'failtry', 'failbackup']
const SELECTORS = ['random', 'round-robin', 'weighted', 'latency', 'hash', 'closest', 'least-active']

interface GatewayFlags extends Omit<GatewayOptions, 'lendToken' | 'tls'> {
  addr?: string
  basepath?: string
  failmode?: GatewayOptions['failMode']
  selectmode?: GatewayOptions['select']
  token?: string
  lendToken?: boolean
  tls?: boolean
  tlsCa?: string
}

function byNumberOrName(names: string[]): (text: string) => string {
  return (text) => {
    const name = /^\d+$/.test(text) ? names[Number(text)] : names.find((each) => each === text.toLowerCase())
    if (!name)
      throw new InvalidArgumentError(`It must be one of ${names.map((each, i) => `${i} or ${each}`).join(', ')}.`)
    return name
  }
}

export function addGateway(program: Command): void {
  program
    .command('gateway')
    .description("turn HTTP requests into calls to rpcx servers or a master's services")
    .addOption(
      flag('--registry <url>', 'peer2peer://, multiple://, etcd://, zookeeper://, consul://, redis:// or mdns://'),
    )
    .addOption(flag('--basepath <path>', "the registry's base path (default: /rpcx)"))
    .addOption(flag('--master <url>', 'stand in front of this master instead'))
    .addOption(
      flag('--failmode <mode>', `${FAIL_MODES.join(', ')}, or 0 to 3 (default: failover)`, byNumberOrName(FAIL_MODES)),
    )
    .addOption(
      flag(
        '--selectmode <mode>',
        `${SELECTORS.join(', ')}, or 0 to 6 (default: round-robin)`,
        byNumberOrName(SELECTORS),
      ),
    )
    .addOption(flag('--location <lat,lon>', 'where the gateway is, for closest', location))
    .addOption(flag('--host <address>', 'where to listen').default('127.0.0.1'))
    .addOption(flag('--port <number>', '0 picks one', wholeNumber).default(9981))
    .addOption(flag('--addr <[host]:port>', 'both at once; as in Go, :9981 is every interface'))
    .addOption(flag('--token <secret>', 'used only with --lend-token'))
    .addOption(flag('--lend-token', 'make the calls of anonymous callers with that token'))
    .addOption(flag('--cors <origins>', 'let pages of these origins call it; * for any', list))
    .addOption(flag('--tls', 'reach the servers by TLS'))
    .addOption(flag('--tls-ca <file>', 'the same, trusting this certificate'))
    .addOption(flag('--gzip', 'compress large payloads on their way to the servers'))
    .addHelpText(
      'after',
      examples(
        'manyhands gateway --master http://127.0.0.1:3000',
        'manyhands gateway --registry etcd://127.0.0.1:2379 --selectmode 2',
      ),
    )
    .action((flags: GatewayFlags, command: Command) => serve(withOneTarget(flags, command)))
}

/** A flag wins over the other one's variable: MANYHANDS_MASTER is often set for the other commands. */
function withOneTarget({ master, registry, ...flags }: GatewayFlags, command: Command): GatewayFlags {
  if (master === undefined || registry === undefined) return { ...flags, master, registry }
  const [forMaster, forRegistry] = ['master', 'registry'].map((name) => command.getOptionValueSource(name))
  if (forMaster === forRegistry) throw new ManyhandsError('invalid-argument', 'Give --master or --registry, not both.')
  return forMaster === 'cli' ? { ...flags, master } : { ...flags, registry }
}

function readAuthority(file: string): Buffer {
  try {
    return readFileSync(file)
  } catch (error) {
    throw fileError('read', file, error)
  }
}

async function serve({
  addr,
  basepath,
  failmode,
  selectmode,
  token,
  lendToken,
  tls,
  tlsCa,
  ...flags
}: GatewayFlags): Promise<void> {
  const own = token ?? (flags.master && parseAddress(flags.master).token)
  if (lendToken && !own) throw new ManyhandsError('invalid-argument', '--lend-token needs --token.')
  const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(addr ?? '') ?? []
  if (addr && !port) throw new ManyhandsError('invalid-argument', '--addr is written as host:port, or :port.')
  const gateway = await (await import('../../interop/gateway.ts')).openGateway({
    ...flags,
    ...(port && { host: host || '0.0.0.0', port: Number(port) }),
    basePath: basepath,
    failMode: failmode,
    select: selectmode,
    lendToken: lendToken ? own : undefined,
    tls: tlsCa ? { ca: readAuthority(tlsCa) } : tls ? {} : undefined,
  })
  onInterrupt(() => void gateway.close())
  print(`The gateway is at ${gateway.url}${lendToken ? ', and lends its token to anyone who can reach it.' : ''}`)
}
