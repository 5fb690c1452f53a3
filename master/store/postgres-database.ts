import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type Pg from 'pg'
import { requirePeerDependency } from '../../interop/peer-dependency.ts'
import { cannotReach, parseServerUrl, type ServerUrl } from '../../interop/server-url.ts'
import { randomHex } from '../../shared/bytes.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { sleep, withTimeout } from '../../shared/time.ts'
import { wakingMs } from '../../shared/waking.ts'
import { type Apply, type Database, type Parameter, type Row, type Transaction, WriteQueue } from './database.ts'
import { PostgresConnections } from './postgres-connections.ts'
import { PostgresText } from './postgres-text.ts'
import { MIGRATIONS } from './schema.ts'

const WAIT_MS = 20
/** How long a statement waits for a database that is away. */
const OUTAGE_MS = 120_000
const BIGINT = 20
const TEXT = 25
const NUMERIC = 1700

const LOCK = "hashtext('manyhands'), hashtext(current_schema())"
/** It is only ever taken shared, to mark the transactions that take no turn as ours. */
const APART = "hashtext('manyhands apart'), hashtext(current_schema())"
const begin = (lock: string): string => `BEGIN; SET LOCAL lock_timeout = 2000; SELECT ${lock};
  SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint AS now`
/** One lock orders the writers of a schema, so that events and log lines become visible in the order of their numbers. */
const BEGIN_IN_TURN = begin(`pg_advisory_xact_lock(${LOCK})`)
const BEGIN_APART = begin(`pg_advisory_xact_lock_shared(${APART})`)
/** Connections for transactions that take no turn. Past as many at once, they share commits. */
const LANES = 4
const LOCK_TIMEOUT = '55P03'
/** Ends the session of a master that has been paused or cut off for 5 s in the middle of a transaction. */
const EVICT = `SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
  WHERE locktype = 'advisory' AND granted AND (classid::int, objid::int) IN ((${LOCK}), (${APART}))
  AND datname = current_database()
  AND wait_event_type = 'Client' AND state_change < clock_timestamp() - interval '5 s'`

/** A PostgreSQL database that several masters share. It rides out a restart of the server, and a failover. */
export class PostgresDatabase implements Database {
  readonly durable = true
  readonly shared = true
  /** Called when another master has written. It is a hint: some are lost in an outage. */
  onNews: (() => void) | undefined
  readonly #url: ServerUrl
  readonly #connections: PostgresConnections
  readonly #text: PostgresText
  readonly #queue = new WriteQueue((apply) => this.#transact(apply), WAIT_MS)
  readonly #lanes = Array.from({ length: LANES }, (_, i) => new WriteQueue((apply) => this.#transact(apply, i), 0))
  readonly #closing = new AbortController()
  readonly #writer = randomHex(8)
  #turns = 0
  #listening: Promise<void> | undefined

  static async open(url: string, migrations: readonly string[] = MIGRATIONS): Promise<PostgresDatabase> {
    const database = new PostgresDatabase(url)
    try {
      await database.#text.learnEncoding().catch((error) => {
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
    const { Pool, types } = requirePeerDependency<typeof Pg>('pg', 'PostgreSQL')
    this.#url = parseServerUrl(connectionString)
    const getTypeParser = (type: number): unknown =>
      type === BIGINT || type === NUMERIC ? Number : type === TEXT ? this.#text.fromStored : types.getTypeParser(type)
    this.#connections = new PostgresConnections(Pool, this.#url, {
      max: 6 + LANES,
      connectionTimeoutMillis: 5000,
      query_timeout: 60_000,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      types: { getTypeParser } as Pg.CustomTypesConfig,
    })
    this.#text = new PostgresText(this.#connections)
  }

  all<T = Row>(sql: string, ...parameters: Parameter[]): Promise<T[]> {
    return this.#persist(async () => (await this.#connections.query(await this.#query(sql, parameters))).rows)
  }

  write<T>(apply: Apply<T>, canWait?: boolean): Promise<T> {
    return this.#queue.add(apply, canWait)
  }

  writeApart<T>(apply: Apply<T>): Promise<T> {
    return this.#lanes.reduce((best, lane) => (lane.size < best.size ? lane : best)).add(apply)
  }

  /** The server's own autovacuum does it. */
  async reclaim(): Promise<void> {}

  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return
    this.#closing.abort()
    // A server that has frozen is not waited for.
    await withTimeout(
      5000,
      Promise.all([...this.#lanes.map((lane) => lane.flush()), this.#listening])
        .then(() => this.#queue.flush())
        .then(() => this.#connections.end()),
    ).catch(() => {})
    this.#connections.destroy()
  }

  async #query(sql: string, parameters: Parameter[]): Promise<Pg.QueryConfig> {
    const { name, text } = statements.memo(sql)
    // Each connection plans a statement once. One without parameters may be several, and cannot be prepared.
    return { name: parameters.length > 0 ? name : undefined, text, values: await this.#text.toStored(parameters) }
  }

  #transact<T>(apply: Apply<T>, lane?: number): Promise<T> {
    const writer = `${this.#writer} ${lane ?? ''}`
    // It follows the commit. Within a transaction, it would have all the server's commits take turns.
    const notify = `NOTIFY manyhands, '${this.#writer}'`
    const turn = ++this.#turns
    let unsure: { value: T } | undefined
    return this.#persist(async () => {
      const client = await this.#connections.connect()
      const all = async <R>(sql: string, ...parameters: Parameter[]): Promise<R[]> =>
        (await client.query(await this.#query(sql, parameters))).rows
      const run = async (sql: string, ...parameters: Parameter[]): Promise<void> => void (await all(sql, ...parameters))
      try {
        const begun = (await client.query(
          lane === undefined ? BEGIN_IN_TURN : BEGIN_APART,
        )) as unknown as Pg.QueryResult[]
        const nowMs = begun.at(-1)?.rows[0].now
        // A connection that was lost during COMMIT leaves open whether it took effect, so each one leaves a mark.
        const marks = unsure && (await all('SELECT 1 FROM manyhands_writers WHERE id = ? AND turn = ?', writer, turn))
        if (!unsure || !marks?.length) unsure = { value: await apply({ all, run, nowMs }) }
        await client.query(`INSERT INTO manyhands_writers VALUES ('${writer}', ${turn}, now())
          ON CONFLICT (id) DO UPDATE SET turn = ${turn}, seen_at = now(); COMMIT; ${notify}`)
        client.release()
        return unsure.value
      } catch (error) {
        client.release(true)
        if ((error as Pg.DatabaseError).code === LOCK_TIMEOUT) await this.#connections.query(EVICT)
        throw error
      }
    })
  }

  async #persist<T>(action: () => Promise<T>): Promise<T> {
    const { signal } = this.#closing
    for (const untilMs = wakingMs() + OUTAGE_MS; ; await sleep(250, signal)) {
      try {
        return await action()
      } catch (error) {
        if (error instanceof ManyhandsError) throw error
        if (signal.aborted) throw new ManyhandsError('closed', 'The master has closed.')
        if (!isOutage(error)) throw this.#problem(`failed (${messageOf(error)}). Nothing that was stored is lost.`)
        if (wakingMs() > untilMs) throw new ManyhandsError('store', cannotReach('PostgreSQL', this.#url, error).message)
      }
    }
  }

  async #listen(): Promise<void> {
    for (const { signal } = this.#closing; !signal.aborted; await sleep(250, signal)) {
      const client = await this.#connections.connect().catch(() => undefined)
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
    await tx.run('CREATE TABLE IF NOT EXISTS manyhands_writers (id TEXT PRIMARY KEY, turn BIGINT, seen_at TIMESTAMPTZ)')
    await tx.run("DELETE FROM manyhands_writers WHERE seen_at < now() - interval '1 day'")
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
      // Compressing a chunk takes longer than all else that is done with it.
      for (const [, table] of migration.matchAll(/CREATE TABLE (\w+) \([^;]*\bbody BLOB/g))
        await tx.run(`ALTER TABLE ${table} ALTER body SET STORAGE EXTERNAL`)
      await tx.run('INSERT INTO manyhands_format VALUES (?)', i + 1)
    }
  }

  #problem(what: string): ManyhandsError {
    return new ManyhandsError('store', `The store at ${this.#url.shown} ${what}`)
  }
}

const statements = new LRUCache<string, { name: string; text: string }>({
  max: 256,
  memoMethod: (sql) => {
    let next = 0
    const text = sql.replace(/\?(\d*)/g, (_, number) => `$${number || ++next}`)
    return { name: createHash('sha1').update(sql).digest('hex'), text }
  },
})

/**
 * What did not come from the server is the connection's fault. Of its own codes, these pass: a lost connection (08), a
 * shutdown or a cancellation (57), a standby (25006, 55000), a session that idled (25P03), a conflict (40), a lock that
 * was not had (55P03), no free connection (53300), and a statement that a pooler has mislaid (26000, 42P05).
 */
function isOutage(error: unknown): boolean {
  const { severity, code = '' } = error as Pg.DatabaseError
  return severity === undefined
    ? !(error instanceof TypeError || error instanceof RangeError)
    : /^(08|57|25006|55000|25P03|40|55P03|53300|26000|42P05)/.test(code)
}
