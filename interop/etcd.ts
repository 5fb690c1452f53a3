import { fetchFromAny, refusal } from './http-hosts.ts'
import type { ServerUrl } from './server-url.ts'

export const base64 = (text: string): string => Buffer.from(text).toString('base64')
export const unbase64 = (text = ''): string => Buffer.from(text, 'base64').toString()

const PORT = 2379

/** etcd's v3 API, through the JSON gateway that every server has. It needs no client library. */
export class Etcd {
  readonly #url: ServerUrl
  #token: string | undefined

  constructor(url: ServerUrl) {
    this.#url = url
  }

  async call<T>(path: string, body: object): Promise<T> {
    return (await this.#post(path, body)).json()
  }

  async grant(leaseMs: number): Promise<string> {
    return (await this.call<{ ID: string }>('lease/grant', { TTL: Math.ceil(leaseMs / 1000) })).ID
  }

  /** Returns whether the lease is still alive. */
  async renew(ID: string): Promise<boolean> {
    return Number((await this.call<{ result?: { TTL?: string } }>('lease/keepalive', { ID })).result?.TTL) > 0
  }

  /** Resolves at the first change within `range` after `revision`. */
  async changed(range: object, revision: string, signal: AbortSignal): Promise<void> {
    const response = await this.#post(
      'watch',
      { create_request: { ...range, start_revision: String(BigInt(revision) + 1n) } },
      signal,
    )
    for await (const chunk of response.body as unknown as AsyncIterable<Uint8Array>) {
      if (/"events"|"canceled"/.test(Buffer.from(chunk).toString())) return
    }
  }

  async #post(path: string, body: object, signal?: AbortSignal): Promise<Response> {
    const { user: name, password } = this.#url
    try {
      if (name && path !== 'auth/authenticate')
        this.#token ??= (await this.call<{ token: string }>('auth/authenticate', { name, password })).token
      const response = await fetchFromAny(this.#url, PORT, `/v3/${path}`, {
        method: 'POST',
        body: JSON.stringify(body),
        signal,
        headers: this.#token ? { Authorization: this.#token } : {},
      })
      if (response.ok) return response
      throw await refusal(response)
    } catch (error) {
      // It may have expired, or be unknown to the member that is asked next.
      this.#token = undefined
      throw error
    }
  }
}
