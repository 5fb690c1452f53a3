import { createHmac, randomBytes } from 'node:crypto'
import { BlockList, isIP } from 'node:net'
import type { IceServer as NativeServer } from 'node-datachannel'
import { ManyhandsError } from '../../../shared/errors.ts'

/** A STUN or TURN server, as WebRTC takes it. */
export interface IceServer {
  urls: string | string[]
  username?: string | undefined
  credential?: string | undefined
}

/** Of one caller, that the master will send to. */
export const MOST_CANDIDATES = 16
const CREDENTIAL_SECONDS = 3600
const ICE_URL = /^(stuns?|turns?):(?:([^:@]+):(.*)@)?(\[[\da-f:]+\]|[\w.-]+)(?::(\d+))?(\?transport=(?:udp|tcp))?$/i

/** Returns what gives the servers for one caller. A TURN server without a password gets one made from `turnSecret`. */
export function iceSupply(given: (string | IceServer)[], turnSecret: string | undefined): () => IceServer[] {
  const servers = given.flatMap((server) => {
    const { urls, ...login }: IceServer = typeof server === 'string' ? { urls: server } : server
    return [urls].flat().map((url) => {
      const [, scheme, username = login.username, credential = login.credential] = ICE_URL.exec(url) ?? []
      if (!scheme) throw invalid('An ICE server is written stun:host:3478, or turn:user:password@host:3478.')
      const lacksLogin = scheme.startsWith('turn') && credential === undefined
      if (lacksLogin && !turnSecret)
        throw invalid('A TURN server needs a password: write turn:user:password@host, or give --turn-secret.')
      // Chromium refuses every server if a STUN URL has a transport, or a scheme has a capital.
      const [plain = '', transport] = url
        .replace(/:.*@/, ':')
        .toLowerCase()
        .split(/(?=\?)/)
      const urls = plain.startsWith('turn') ? plain + (transport ?? '') : plain
      return { lacksLogin, server: { urls, username, credential } }
    })
  })
  return () => {
    // The scheme of coturn's `use-auth-secret`: the name holds the expiry, and the password signs the name.
    const username = `${Math.floor(Date.now() / 1000) + CREDENTIAL_SECONDS}:${randomBytes(6).toString('hex')}`
    const login = turnSecret && {
      username,
      credential: createHmac('sha1', turnSecret).update(username).digest('base64'),
    }
    return servers.map(({ lacksLogin, server }) => ({ ...server, ...(lacksLogin && login) }))
  }
}

function invalid(message: string): ManyhandsError {
  return new ManyhandsError('invalid-argument', message)
}

/** @internal Those that the master's own ICE agent can use: it speaks only UDP. */
export function nativeServers(servers: IceServer[]): (NativeServer | string)[] {
  return servers.flatMap(({ urls, username, credential: password }): (NativeServer | string)[] => {
    const [, scheme, , , hostname = '', port = '3478', transport] = ICE_URL.exec(String(urls)) ?? []
    if (scheme === 'stun') return [`stun:${hostname}:${port}`]
    const usable = scheme === 'turn' && !transport?.endsWith('tcp')
    return usable ? [{ hostname, port: Number(port), username, password, relayType: 'TurnUdp' }] : []
  })
}

function inRanges(ranges: string): (ip: string) => boolean {
  const family = (ip: string): 'ipv4' | 'ipv6' => (isIP(ip) === 6 ? 'ipv6' : 'ipv4')
  const list = new BlockList()
  for (const [network = '', bits] of ranges.split(' ').map((range) => range.split('/')))
    list.addSubnet(network, Number(bits), family(network))
  return (ip) => list.check(ip, family(ip))
}

const isSpecial = inRanges('0.0.0.0/8 127.0.0.0/8 169.254.0.0/16 224.0.0.0/3 ::/127 fe80::/10 ff00::/8')
const isPrivate = inRanges('10.0.0.0/8 100.64.0.0/10 172.16.0.0/12 192.168.0.0/16 fc00::/7')

/**
 * A caller's candidate, written afresh, if the master may send to it: a public address, or a private one when the
 * signalling came from a private address, `signalledFrom`.
 */
export function rewriteCandidate(candidate: string, signalledFrom: string): string | undefined {
  const [, priority, ip = '', port, type] =
    /^candidate:\S+ 1 udp (\d{1,10}) ([\da-f.:]+) (\d{4,5}) typ (host|srflx|relay)\b/i.exec(candidate) ?? []
  if (!isIP(ip) || isSpecial(ip) || (isPrivate(ip) && !isPrivate(signalledFrom))) return undefined
  return `candidate:1 1 UDP ${priority} ${ip} ${port} typ ${type}`
}
