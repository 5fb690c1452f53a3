import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import { ManyhandsError } from '../../shared/errors.ts'
import type { Store } from '../store/store.ts'

/** Hex, because a secret that starts with a dash would read as a flag. */
function newSecret(): string {
  return randomBytes(16).toString('hex')
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest()
}

/** Takes the same time however much of the secret is right. */
function matches(offered: string | undefined, secret: string): boolean {
  return offered !== undefined && timingSafeEqual(digest(offered), digest(secret))
}

/** The operator's token and the volunteers' join key. */
export class Secrets {
  token: string
  joinKey: string
  /** Anyone may volunteer. */
  readonly open: boolean

  /** Secrets that are not given are generated once, and kept in the store. A shared store keeps given ones too, for the other masters. */
  static async load(store: Store, given: { token?: string; joinKey?: string; open: boolean }): Promise<Secrets> {
    const kept = (name: string): Promise<string> => store.setting(name, newSecret())
    const [token, joinKey] = await Promise.all([given.token ?? kept('token'), given.joinKey ?? kept('joinKey')])
    if (token === joinKey)
      throw new ManyhandsError(
        'invalid-argument',
        'The join key must differ from the token, or every volunteer is an operator.',
      )
    for (const name of store.shared ? (['token', 'joinKey'] as const) : [])
      if (given[name]) await store.saveSetting(name, given[name])
    return new Secrets(token, joinKey, given.open)
  }

  private constructor(token: string, joinKey: string, open: boolean) {
    this.token = token
    this.joinKey = joinKey
    this.open = open
  }

  async reload(store: Store): Promise<void> {
    this.token = await store.setting('token', this.token)
    this.joinKey = await store.setting('joinKey', this.joinKey)
  }

  /** The signalling secret for an outside PeerServer, which must not learn the join key. */
  get pass(): string {
    return digest(`pass ${this.joinKey}`).toString('hex').slice(0, 16)
  }

  /** Whether a caller that is setting up a data channel may be told the ICE servers. */
  acceptsSignallingSecret(secret: string): boolean {
    return this.admitsVolunteer(secret) || this.isToken(secret) || matches(secret, this.pass)
  }

  async rotateJoinKey(store: Store): Promise<void> {
    const joinKey = newSecret()
    await store.saveSetting('joinKey', joinKey)
    this.joinKey = joinKey
  }

  isToken(offered: string | undefined): boolean {
    return matches(offered, this.token)
  }

  admitsVolunteer(key: string | undefined): boolean {
    return this.open || matches(key, this.joinKey)
  }
}
