import { chmodSync, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Libsql from 'libsql'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { KiB, MiB } from '../../shared/limits.ts'
import { type Apply, type Database, type Parameter, type Row, WriteQueue } from './database.ts'
import { MIGRATIONS } from './schema.ts'

const WAIT_MS = 100
const PAGE_BYTES = 16 * KiB
/** A store up to this size is checked through when it is opened. Damage in a larger one is found when it is read. */
const CHECKED_BYTES = 256 * MiB
const DAMAGED =
  'is damaged, or is not a manyhands store. It has been left as it is. Restore store.db from a backup, or use another --data folder.'

/** One SQLite file. It blocks, so a master reaches it through thread-store.ts. */
export class SqliteDatabase implements Database {
  readonly durable: boolean
  readonly shared = false
  readonly #folder: string
  readonly #latest: number
  readonly #db: Libsql.Database
  readonly #statements = new Map<string, Libsql.Statement>()
  readonly #queue = new WriteQueue((apply) => this.#transact(apply), WAIT_MS)
  #closed = false

  constructor(folder: string, durable: boolean, migrations: readonly string[] = MIGRATIONS) {
    this.#latest = migrations.length
    this.#folder = folder
    this.durable = durable
    try {
      const file = join(this.#folder, 'store.db')
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 })
      // Made here so that it is never readable by others: it holds the token. Its journals get the same permissions.
      if (!existsSync(file)) writeFileSync(file, '', { mode: 0o600, flag: 'a' })
      chmodSync(file, 0o600)
      this.#db = new Libsql(file)
      // The lock is the operating system's, so it ends with the process, however that ends.
      this.#db.exec('PRAGMA locking_mode = EXCLUSIVE')
      const version = this.#inspect(statSync(file).size)
      // Each page is a system call or two. This takes effect in a new file only.
      this.#db.exec(`PRAGMA page_size = ${PAGE_BYTES}`)
      // A write-ahead log has everything written twice, which is wasted on a store that no crash need leave whole.
      this.#db.exec(
        `PRAGMA journal_mode = ${durable ? 'WAL' : 'MEMORY'}; PRAGMA synchronous = ${durable ? 'FULL' : 'OFF'}`,
      )
      this.#db.exec(`PRAGMA journal_size_limit = ${64 * MiB}`)
      this.#migrate(version, migrations)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  async all<T = Row>(sql: string, ...parameters: Parameter[]): Promise<T[]> {
    return this.#rows(sql, parameters) as T[]
  }

  write<T>(apply: Apply<T>, canWait?: boolean): Promise<T> {
    return this.#queue.add(apply, canWait)
  }

  writeApart<T>(apply: Apply<T>): Promise<T> {
    return this.#queue.add(apply)
  }

  async close(): Promise<void> {
    await this.#queue.flush()
    if (this.#closed) return
    this.#closed = true
    this.#statements.clear()
    this.#db.close()
  }

  #rows(sql: string, parameters: Parameter[] = []): Row[] {
    try {
      return this.#statement(sql).all(parameters) as Row[]
    } catch (error) {
      throw this.#explain(error)
    }
  }

  #statement(sql: string): Libsql.Statement {
    if (this.#closed) throw new ManyhandsError('closed', 'The master has closed.')
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql)
    this.#statements.set(sql, statement)
    return statement
  }

  /** No statement waits for the event loop, so no read can come between a transaction's first and last. */
  async #transact<T>(apply: Apply<T>): Promise<T> {
    const run = async (sql: string, ...parameters: Parameter[]): Promise<void> =>
      void this.#statement(sql).run(parameters)
    try {
      await run('BEGIN IMMEDIATE')
      const value = await apply({ all: (...query) => this.all(...query), run, nowMs: Date.now() })
      await run('COMMIT')
      return value
    } catch (error) {
      if (!this.#closed) this.#rollBack()
      throw this.#explain(error)
    }
  }

  /** After some errors SQLite has rolled back by itself. */
  #rollBack(): void {
    if (this.#db.inTransaction) this.#db.exec('ROLLBACK')
  }

  /** Returns the format version. It only reads, so a file that is refused is left as it was. */
  #inspect(bytes: number): number {
    const pragma = (name: string): unknown => Object.values(this.#rows(`PRAGMA ${name}`)[0] ?? {})[0]
    const version = Number(pragma('user_version'))
    if (version > this.#latest) {
      const versions = `has format version ${version}, and this manyhands knows only up to ${this.#latest}`
      throw this.#problem(`${versions}. Upgrade manyhands, or use another --data folder.`)
    }
    const foreign = version === 0 && this.#rows('SELECT 1 FROM sqlite_master').length > 0
    if (foreign || (bytes < CHECKED_BYTES && pragma('quick_check(1)') !== 'ok')) throw this.#problem(DAMAGED)
    return version
  }

  #migrate(version: number, migrations: readonly string[]): void {
    if (version === this.#latest) return
    try {
      this.#db.exec(
        `BEGIN IMMEDIATE; ${migrations.slice(version).join(';')}; PRAGMA user_version = ${this.#latest}; COMMIT`,
      )
    } finally {
      this.#rollBack()
    }
  }

  #explain(error: unknown): ManyhandsError {
    if (error instanceof ManyhandsError) return error
    const why = messageOf(error)
    if (/locked|busy/i.test(why))
      return this.#problem('is in use by another master. Stop that one, or use another --data folder.', error)
    if (/malformed|not a database/i.test(why)) return this.#problem(DAMAGED, error)
    if (/full|I\/O error|ENOSPC/i.test(why)) {
      const remedy =
        'Nothing that was stored is lost. Free some space, then submit the job again or restart the master.'
      return this.#problem(`cannot be written, most likely because the disk is full (${why}). ${remedy}`, error)
    }
    return this.#problem(`failed (${why}). Check that it is a folder that this user may write to.`, error)
  }

  #problem(what: string, cause?: unknown): ManyhandsError {
    return new ManyhandsError('store', `The store in ${this.#folder} ${what}`, { cause })
  }
}
