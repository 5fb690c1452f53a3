import { existsSync, readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import type Pg from 'pg'
import { type ServerUrl, unescaped } from '../../interop/server-url.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'

type Tls = ConnectionOptions | false

const TLS_PARAMETERS = ['ssl', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'sslpassword', 'uselibpqcompat']

/** Pooled connections to whichever of a URL's hosts takes writes. The URL is read as libpq reads it. */
export class PostgresConnections {
  /** One for each host and each way of securing it. The one that served last is first. */
  readonly #pools: Pg.Pool[]
  readonly #clients = new Set<Pg.Client>()
  readonly #writable = new WeakSet<Pg.PoolClient>()

  constructor(Pool: typeof Pg.Pool, url: ServerUrl, settings: Pg.PoolConfig) {
    this.#pools = (url.hosts.length > 0 ? url.hosts : ['']).flatMap((host) =>
      tlsChoices(url, host).map((ssl) => new Pool({ ...settings, connectionString: addressOf(url, host), ssl })),
    )
    // The statement that a lost connection interrupts fails too, and is where that is dealt with.
    for (const pool of this.#pools)
      pool
        .on('error', () => {})
        .on('connect', (pooled) => {
          const client = pooled as unknown as Pg.Client
          this.#clients.add(client.on('error', () => {}).on('end', () => this.#clients.delete(client)))
        })
  }

  async connect(): Promise<Pg.PoolClient> {
    const errors: unknown[] = []
    for (const pool of [...this.#pools]) {
      try {
        const client = await this.#checked(await pool.connect())
        this.#pools.unshift(...this.#pools.splice(this.#pools.indexOf(pool), 1))
        return client
      } catch (error) {
        errors.push(error)
      }
    }
    // That a server wants, or lacks, TLS says least about why the other way failed.
    throw errors.find((error) => !/not support SSL|no encryption|SSL off/.test(messageOf(error))) ?? errors[0]
  }

  async query(query: string | Pg.QueryConfig): Promise<Pg.QueryResult> {
    const client = await this.connect()
    try {
      const result = await client.query(query)
      client.release()
      return result
    } catch (error) {
      // Bad data, which is class 22, leaves a connection as good as it was.
      client.release(!(error as Pg.DatabaseError).code?.startsWith('22'))
      throw error
    }
  }

  async end(): Promise<void> {
    await Promise.all(this.#pools.map((pool) => pool.end()))
  }

  destroy(): void {
    for (const { connection } of this.#clients) connection.stream.destroy()
  }

  /** A standby would answer reads with what was true a while ago. */
  async #checked(client: Pg.PoolClient): Promise<Pg.PoolClient> {
    if (this.#writable.has(client)) return client
    try {
      const { rows } = await client.query('SHOW transaction_read_only')
      if (rows[0].transaction_read_only === 'on') throw new Error('it is read-only, as a standby is')
    } catch (error) {
      client.release(true)
      throw error
    }
    this.#writable.add(client)
    return client
  }
}

/** The URL for one host, without what pg would read otherwise than libpq does. */
function addressOf({ user, password, path, query }: ServerUrl, host: string): string {
  const login = user || password ? `${encodeURIComponent(user)}:${encodeURIComponent(password)}@` : ''
  const rest = new URLSearchParams([...query].filter(([name]) => !TLS_PARAMETERS.includes(name)))
  // A port without a host goes with a socket's folder.
  const isPort = host.startsWith(':')
  if (isPort) rest.set('port', host.slice(1))
  return `postgres://${login}${isPort ? '' : host}${path || '/'}?${rest}`
}

/** What to try, in order, for the URL's `sslmode`. */
function tlsChoices({ query }: ServerUrl, host: string): Tls[] {
  const setting = (name: string): string | undefined =>
    query.get(name) ?? process.env[`PG${name.toUpperCase()}`] ?? undefined
  if (/^[/@]/.test(query.get('host') ?? (unescaped(host) || process.env.PGHOST) ?? '')) return [false]
  const named = setting('sslrootcert')
  // `ssl` and `no-verify` are pg's own.
  const ssl = query.get('ssl')
  const implied =
    ssl === null ? undefined : /^(0|false)$/.test(ssl) ? 'disable' : ssl === 'no-verify' ? ssl : 'verify-full'
  const mode =
    query.get('sslmode') ??
    implied ??
    setting('sslmode') ??
    (query.has('sslrootcert') || named === 'system' ? 'verify-full' : 'prefer')
  if (mode === 'disable') return [false]
  const usual = join(homedir(), '.postgresql', 'root.crt')
  const root = named === 'system' ? undefined : (named ?? (existsSync(usual) ? usual : undefined))
  const own = { cert: read(setting('sslcert')), key: read(setting('sslkey')), passphrase: setting('sslpassword') }
  const whole = { ...own, ca: read(root) }
  const signed = { ...whole, checkServerIdentity: () => undefined }
  const unchecked = { ...own, rejectUnauthorized: false }
  const secure = named === 'system' ? whole : root ? signed : unchecked
  const choices = new Map<string, Tls[]>([
    ['allow', [false, secure]],
    ['prefer', [secure, false]],
    ['require', [secure]],
    ['no-verify', [unchecked]],
    ['verify-ca', [root ? signed : whole]],
    ['verify-full', [whole]],
  ]).get(mode)
  if (choices) return choices
  const modes = 'disable, allow, prefer, require, verify-ca or verify-full'
  throw new ManyhandsError('invalid-argument', `The sslmode "${mode}" is unknown. Use ${modes}.`)
}

function read(path: string | undefined): string | undefined {
  try {
    return path && readFileSync(path, 'utf8')
  } catch (cause) {
    const message = `A certificate or key for PostgreSQL cannot be read (${messageOf(cause)}). Check its path.`
    throw new ManyhandsError('invalid-argument', message, { cause })
  }
}
