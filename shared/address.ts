import { ManyhandsError, orNothing } from './errors.ts'

/** Where a master is, and the secrets that came with its link. */
export interface Address {
  /** Ends in a slash, and holds no secret. */
  base: URL
  key?: string
  token?: string
  rendezvous?: Rendezvous | undefined
}

/** How to reach a master that has no address: at the PeerServer `via`, and only if its certificate matches `pin`. */
export interface Rendezvous {
  via: URL
  pin: string
  pass: string
}

/** Reads a master's URL or join link. Secrets ride in the fragment, which browsers never send to a server. */
export function parseAddress(link: string | URL): Address {
  const text = unquoted(String(link).trim())
  const url = urlOf(/^[a-z][a-z\d+.-]*:\/\//i.test(text) ? text : `http://${text}`)
  // The message leaves the link out: it may hold a secret.
  if (!url || typeof link === 'undefined' || !/^https?:$/.test(url.protocol)) {
    throw new ManyhandsError(
      'invalid-argument',
      'That is not a link to a master. Use the one that it printed, such as http://192.168.1.20:3000/#key=…',
    )
  }
  const secrets = new URLSearchParams(url.hash.slice(1))
  const folder = url.pathname.replace(/\/(index\.html|dashboard)?$/, '')
  return {
    base: new URL(`${url.origin}${folder}/`),
    key: secrets.get('key') ?? undefined,
    token: secrets.get('token') ?? undefined,
    rendezvous: secrets.has('via') ? rendezvousOf(secrets) : undefined,
  }
}

function rendezvousOf(fields: URLSearchParams): Rendezvous {
  const [via, pin, pass] = ['via', 'pin', 'pass'].map((name) => fields.get(name) ?? '') as [string, string, string]
  if (!urlOf(via) || !/^[0-9a-f]{64}$/.test(pin))
    throw new ManyhandsError(
      'invalid-argument',
      'This join link has been cut short or changed. Ask for the whole of it.',
    )
  return { via: new URL(via), pin, pass }
}

/** cmd.exe passes single quotes on, and its `set` keeps double ones too. */
export function unquoted(text: string): string {
  return text.replace(/^(['"])(.*)\1$/s, '$2')
}

/** Safari 16 has neither `URL.parse` nor `URL.canParse`. */
export function urlOf(text: string): URL | undefined {
  return orNothing(() => new URL(text))
}

export function isLoopback({ hostname }: URL): boolean {
  return /^(127\.[\d.]+|(.*\.)?localhost|\[::1\])$/.test(hostname)
}

export function socketUrl(base: URL, path: string): string {
  return new URL(path, base).href.replace(/^http/, 'ws')
}
