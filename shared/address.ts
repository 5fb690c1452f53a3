import { ManyhandsError } from './errors.ts'

/** Where a master is, and the secrets that came with its link. */
export interface Address {
  /** Ends in a slash, and holds no secret. */
  base: URL
  key?: string
  token?: string
}

/** Reads a master's URL or join link. Secrets ride in the fragment, which browsers never send to a server. */
export function parseAddress(link: string | URL): Address {
  const text = String(link).trim()
  let url: URL | undefined
  try {
    url = new URL(/^[a-z][a-z\d+.-]*:\/\//i.test(text) ? text : `http://${text}`)
  } catch {
    // Reported below, without the link: it may hold a secret.
  }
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
  }
}

export function socketUrl(base: URL, path: string): string {
  return new URL(path, base).href.replace(/^http/, 'ws')
}
