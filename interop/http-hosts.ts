import { hasPort, type ServerUrl } from './server-url.ts'

const REQUEST_MS = 3000
/** The origins of each URL, the one that answered last first. It outlasts a session that has failed. */
const origins = new WeakMap<ServerUrl, string[]>()

/** Sends a request to the first of a cluster's members that takes it. Without a `signal`, each gets three seconds. */
export async function fetchFromAny(
  url: ServerUrl,
  usualPort: number,
  path: string,
  { signal, ...init }: RequestInit,
): Promise<Response> {
  const scheme = url.query.has('tls') ? 'https' : 'http'
  const hosts = url.hosts.map((host) => (hasPort(host) ? host : `${host}:${usualPort}`))
  const known = origins.get(url) ?? hosts.map((host) => `${scheme}://${host}`)
  origins.set(url, known)
  let firstError: unknown
  for (const origin of [...known]) {
    try {
      const response = await fetch(origin + path, { ...init, signal: signal ?? AbortSignal.timeout(REQUEST_MS) })
      if (response.status < 500) return response
      throw await refusal(response)
    } catch (error) {
      if (signal?.aborted) throw error
      firstError ??= error
      known.push(...known.splice(known.indexOf(origin), 1))
    }
  }
  throw firstError ?? new Error('the URL has no host')
}

export async function refusal(response: Response): Promise<Error> {
  return new Error(`status ${response.status}: ${(await response.text()).slice(0, 200)}`)
}
