import type Pg from 'pg'
import { randomHex } from '../../shared/bytes.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { sleep } from '../../shared/time.ts'
import { optional } from '../optional.ts'
import { cannotReach, type OutsideUrl, parseOutsideUrl } from '../outside.ts'
import { type Apply, type Database, type Parameter, type Row, type Transaction, WriteQueue } from './database.ts'
import { MIGRATIONS } from './schema.ts'

const WAIT_MS = 20
/** How long a statement waits for a database that is away. */
const OUTAGE_MS = 120_000
const BIGINT = 20
const NUMERIC = 1700

/**
 * One lock orders the writers of a schema, so sequence numbers become visible in order. A master that is paused
 * while it holds the lock loses its session after 5 s.
 */
const BEGIN = `BEGIN; SET LOCAL idle_in_transaction_session_timeout = 5000;
  SELECT pg_advisory_xact_lock(hashtext('manyhands'), hashtext(current_schema()));
  SELECT pg_current_xact_id()::text AS id, (extract(epoch FROM clock_timestamp()) * 1000)::bigint AS now`

/** A PostgreSQL database that several masters share. It rides out a restart of the server. */
export class PostgresDatabase implements Database {
  readonly durable = true
  readonly shared = true
  /** Called when another master has written. It is a hint: some are lost in an outage. */
  onNews: (() => void) | undefined
  readonly #url: OutsideUrl
  readonly #pool: Pg.Pool
  readonly #queue = new WriteQueue((apply) => this.#transact(apply), WAIT_MS)
  readonly #closing = new AbortController()
  readonly #writer = randomHex(8)
  #listening: Promise<void> | undefined

  static async open(url: string, migrations: readonly string[] = MIGRATIONS): Promise<PostgresDatabase> {
    const database = new PostgresDatabase(url)
    try {
      await database.#pool.query('SELECT 1').catch((error) => {
        throw cannotReach('PostgreSQL', database.#url, error)
      })
      await database.write((tx) => database.#migrate(tx, migrations))
    } catch (error) {
      await database.close()
      throw error
    }
    database.#listening = database.#listen()
    return database
  }

  private constructor(connectionString: string) {
    const { Pool, types } = optional<typeof Pg>('pg', 'PostgreSQL')
    this.#url = parseOutsideUrl(connectionString)
    const getTypeParser = (type: number): unknown =>
      type === BIGINT || type === NUMERIC ? Number : types.getTypeParser(type)
    this.#pool = new Pool({
      connectionString,
      max: 6,
      connectionTimeoutMillis: 5000,
      keepAlive: true,
      types: { getTypeParser } as Pg.CustomTypesConfig,
    })
    // The statement that a lost connection interrupts fails too, and is where that is dealt with.
    this.#pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  }

  all<T = Row>(sql: string, ...parameters: Parameter[]): Promise<T[]> {
    return this.#persist(async () => (await this.#pool.query(numbered(sql), parameters)).rows)
  }

  write<T>(apply: Apply<T>, canWait?: boolean): Promise<T> {
    return this.#queue.add(apply, canWait)
  }

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return
    this.#closing.abort()
    await Promise.all([this.#queue.flush(), this.#listening])
    await this.#pool.end()
  }

  #transact<T>(apply: Apply<T>): Promise<T> {
    let unsure: { id: string; value: T } | undefined
    return this.#persist(async () => {
      const client = await this.#pool.connect()
      try {
        const begun = (await client.query(BEGIN)) as unknown as Pg.QueryResult[]
        const { id, now } = begun.at(-1)?.rows[0] ?? {}
        // A connection that was lost during COMMIT leaves open whether it took effect.
        const status = 'SELECT CASE WHEN $1::xid8 < $2::xid8 THEN pg_xact_status($1::xid8) END AS status'
        const applied = unsure && (await client.query(status, [unsure.id, id])).rows[0].status === 'committed'
        const all = async <R>(sql: string, ...parameters: Parameter[]): Promise<R[]> =>
          (await client.query(numbered(sql), parameters)).rows
        const run = async (sql: string, ...parameters: Parameter[]): Promise<void> =>
          void (await all(sql, ...parameters))
        if (!unsure || !applied) unsure = { id, value: await apply({ all, run, nowMs: now }) }
        await client.query(`NOTIFY manyhands, '${this.#writer}'; COMMIT`)
        client.release()
        return unsure.value
      } catch (error) {
        client.release(true)
        throw error
      }
    })
  }

  async #persist<T>(action: () => Promise<T>): Promise<T> {
    const { signal } = this.#closing
    for (const untilMs = Date.now() + OUTAGE_MS; ; await sleep(250, signal)) {
      try {
        return await action()
      } catch (error) {
        if (error instanceof ManyhandsError) throw error
        if (signal.aborted) throw new ManyhandsError('closed', 'The master has closed.')
        if (!isOutage(error)) throw this.#problem(`failed (${messageOf(error)}). Nothing that was stored is lost.`)
        if (Date.now() > untilMs) throw new ManyhandsError('store', cannotReach('PostgreSQL', this.#url, error).message)
      }
    }
  }

  async #listen(): Promise<void> {
    for (const { signal } = this.#closing; !signal.aborted; await sleep(250, signal)) {
      const client = await this.#pool.connect().catch(() => undefined)
      if (!client) continue
      const lost = new AbortController()
      client.on('error', () => lost.abort())
      client.on('notification', ({ payload }) => payload !== this.#writer && this.onNews?.())
      await client.query('LISTEN manyhands').catch(() => lost.abort())
      await sleep(3_600_000, AbortSignal.any([signal, lost.signal]))
      client.release(true)
    }
  }

  async #migrate(tx: Transaction, migrations: readonly string[]): Promise<void> {
    await tx.run('CREATE TABLE IF NOT EXISTS manyhands_format (version BIGINT PRIMARY KEY)')
    const version = (await tx.all('SELECT version FROM manyhands_format')).length
    if (version > migrations.length) {
      const versions = `has format version ${version}, and this manyhands knows only up to ${migrations.length}`
      throw this.#problem(`${versions}. Upgrade manyhands, or use another database.`)
    }
    for (const [i, migration] of [...migrations.entries()].slice(version)) {
      await tx.run(
        migration
          .replaceAll('INTEGER PRIMARY KEY AUTOINCREMENT', 'BIGSERIAL PRIMARY KEY')
          .replaceAll('INTEGER', 'BIGINT')
          .replaceAll('BLOB', 'BYTEA'),
      )
      await tx.run('INSERT INTO manyhands_format VALUES (?)', i + 1)
    }
  }

  #problem(what: string): ManyhandsError {
    return new ManyhandsError('store', `The store at ${this.#url.shown} ${what}`)
  }
}

function numbered(sql: string): string {
  let next = 0
  return sql.replace(/\?(\d*)/g, (_, number) => `$${number || ++next}`)
}

/** What did not come from the server is the connection's fault. Its own codes are for shutdowns and lost sessions. */
function isOutage(error: unknown): boolean {
  const { severity, code = '' } = error as Pg.DatabaseError
  return severity === undefined || /^(08|57P|25P03|53300)/.test(code)
}
