/** The URL of another system's server (etcd, Redis, NATS, PostgreSQL, a registry), and the error for one that is down. */
import { ManyhandsError, messageOf, orNothing } from '../shared/errors.ts'

/** A URL that may name several hosts, as in etcd://user:password@a:2379,b:2379/path?tls=true */
export interface ServerUrl {
  scheme: string
  hosts: string[]
  user: string
  password: string
  path: string
  query: URLSearchParams
  /** Without its secrets, for messages. */
  shown: string
}

export function parseServerUrl(url: string): ServerUrl {
  const [, scheme, authority = '', path = '', query = ''] =
    /^([a-z][a-z\d]*):\/\/([^/?#]*)([^?#]*)\??([^#]*)/i.exec(url) ?? []
  if (!scheme) throw new ManyhandsError('invalid-argument', 'That is not a URL such as etcd://127.0.0.1:2379.')
  // In rpcx's own lists, as in multiple://tcp@a:1,tcp@b:2, an @ follows a network and not a password.
  const isList = ['peer2peer', 'multiple'].includes(scheme)
  if (!isList && cutsPassword(authority, url.slice(`${scheme}://${authority}`.length)))
    throw new ManyhandsError(
      'invalid-argument',
      `The password in the ${scheme}:// URL has a /, ? or #. Write them as %2F, %3F and %23.`,
    )
  const at = isList ? -1 : authority.lastIndexOf('@')
  const [user = '', password = ''] = authority.slice(0, Math.max(at, 0)).split(/:(.*)/s).map(unescaped)
  const hosts = authority
    .slice(at + 1)
    .split(',')
    .filter(Boolean)
  return {
    scheme,
    hosts,
    user,
    password,
    path,
    query: new URLSearchParams(query),
    shown: `${scheme}://${hosts.join(',')}${path}`,
  }
}

/** Whether the authority has ended within a password, whose @ is then in the `rest`. */
function cutsPassword(authority: string, rest: string): boolean {
  if (!authority.includes(':') || !rest.includes('@')) return false
  const endsWell = /(:\d+|\]|@[^:]*)$/.test(authority)
  return (
    !endsWell ||
    (authority.includes('@') ? /@[^@/?&]+(\/|:\d)/ : /^[^=]*@|@[^@/?&]+(\/|:\d)/).test(rest.replace(/\?\w+=.*/, ''))
  )
}

/** What is no valid escape, as in the password 50%off, can only have been meant as it stands. */
export function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => orNothing(() => decodeURIComponent(run)) ?? run)
}

export function unbracketed(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1')
}

export function hasPort(host: string): boolean {
  return /:\d+$/.test(host)
}

export function cannotReach(system: string, { shown, password }: ServerUrl, cause: unknown): ManyhandsError {
  const inner = (cause as { cause?: unknown; errors?: unknown[] })?.errors?.[0] ?? (cause as Error)?.cause ?? cause
  const why = password ? messageOf(inner).replaceAll(password, '…') : messageOf(inner)
  return new ManyhandsError(
    'unreachable',
    `Cannot use ${system} at ${shown} (${why}). Check that it is running, and the URL.`,
  )
}
