import { chmodSync, existsSync, mkdirSync, statfsSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ManyhandsError, messageOf, orNothing } from '../../shared/errors.ts'
import { KiB, MiB } from '../../shared/limits.ts'
import { type Apply, type Database, type Parameter, type Row, WriteQueue } from './database.ts'
import { MIGRATIONS } from './schema.ts'
import type { OpenSqlite, SqliteEngine, Statement } from './sqlite-engine.ts'

const WAIT_MS = 100
const PAGE_BYTES = 16 * KiB
/** A store up to this size is checked through when it is opened. Damage in a larger one is found when it is read. */
const CHECKED_BYTES = 256 * MiB
/** Free pages up to this much are left for the next job. */
const SLACK_BYTES = 1 * MiB
const STEP_PAGES = 256
/** Room for a deletion, and a step of shrinking. */
const RESERVE_BYTES = 12 * MiB
const DAMAGED =
  'is damaged, or is not a manyhands store. It has been left as it is. Restore store.db from a backup, or use another --data folder.'

/** One SQLite file. It blocks, so a master reaches it through thread-store.ts. */
export class SqliteDatabase implements Database {
  readonly durable: boolean
  readonly shared = false
  readonly #folder: string
  readonly #latest: number
  readonly #db: SqliteEngine
  readonly #statements = new Map<string, Statement>()
  readonly #queue = new WriteQueue((apply) => this.#transact(apply), WAIT_MS)
  #pages: number
  #closed = false

  constructor(open: OpenSqlite, folder: string, durable: boolean, migrations: readonly string[] = MIGRATIONS) {
    this.#latest = migrations.length
    this.#folder = folder
    this.durable = durable
    try {
      const file = join(this.#folder, 'store.db')
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 })
      // Made here so that it is never readable by others: it holds the token. Its journals get the same permissions.
      if (!existsSync(file)) writeFileSync(file, '', { mode: 0o600, flag: 'a' })
      chmodSync(file, 0o600)
      this.#db = open(file)
      // The lock is the operating system's, so it ends with the process, however that ends.
      this.#db.exec('PRAGMA locking_mode = EXCLUSIVE')
      const version = this.#inspect(statSync(file).size)
      // Each page is a system call or two. These take effect in a new file only.
      this.#db.exec(`PRAGMA page_size = ${PAGE_BYTES}`)
      if (version === 0) this.#db.exec('PRAGMA auto_vacuum = INCREMENTAL')
      // A write-ahead log has everything written twice, which is wasted on a store that no crash need leave whole.
      this.#db.exec(
        `PRAGMA journal_mode = ${durable ? 'WAL' : 'MEMORY'}; PRAGMA synchronous = ${durable ? 'FULL' : 'OFF'}`,
      )
      this.#db.exec(`PRAGMA journal_size_limit = ${64 * MiB}`)
      this.#migrate(version, migrations)
      this.#pages = Number(this.#pragma('page_count'))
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

  /** A step at a time, so that it needs little room itself, and others' writes come between. */
  async reclaim(): Promise<void> {
    while (await this.#queue.between(() => !this.#closed && orNothing(() => this.#shrink()))) await nextTurn()
  }

  async close(): Promise<void> {
    await this.#queue.flush()
    if (this.#closed) return
    this.#closed = true
    this.#statements.clear()
    this.#db.close()
  }

  /** Returns whether there is more to do. */
  #shrink(): boolean {
    const free = Number(this.#pragma('freelist_count'))
    if (free * Number(this.#pragma('page_size')) < SLACK_BYTES) return false
    const isIncremental = Number(this.#pragma('auto_vacuum')) === 2
    if (isIncremental) this.#rows(`PRAGMA incremental_vacuum(${STEP_PAGES})`)
    // A store from before that setting must be written anew to get it, which is worth it only for a large gain.
    else if (free * 4 > Number(this.#pragma('page_count'))) this.#db.exec('PRAGMA auto_vacuum = INCREMENTAL; VACUUM')
    const left = Number(this.#pragma('freelist_count'))
    const goesOn = left < free && left * Number(this.#pragma('page_size')) >= SLACK_BYTES
    orNothing(() => this.#pragma(`wal_checkpoint(${goesOn ? 'RESTART' : 'TRUNCATE'})`))
    return goesOn
  }

  #rows(sql: string, parameters: Parameter[] = []): Row[] {
    try {
      return this.#statement(sql).all(parameters) as Row[]
    } catch (error) {
      throw this.#explain(error)
    }
  }

  #pragma(name: string): unknown {
    return Object.values(this.#rows(`PRAGMA ${name}`)[0] ?? {})[0]
  }

  #statement(sql: string): Statement {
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
      if (this.durable) this.#checkRoom()
      await run('COMMIT')
      return value
    } catch (error) {
      if (!this.#closed) this.#rollBack()
      throw this.#explain(error)
    }
  }

  /**
   * Refuses to grow into the disk's last room. A log that cannot be copied into the file takes no more writes, not even
   * the deletion that would free space.
   */
  #checkRoom(): void {
    const pages = Number(this.#pragma('page_count'))
    if (pages > this.#pages) {
      const { bavail, bfree, blocks, bsize } = statfsSync(this.#folder)
      const freeBytes = (process.getuid?.() === 0 ? bfree : bavail) * bsize
      const uncopiedBytes = pages * Number(this.#pragma('page_size')) - statSync(join(this.#folder, 'store.db')).size
      // Some network file systems report no size at all.
      if (blocks > 0 && freeBytes < uncopiedBytes + RESERVE_BYTES) throw new Error('ENOSPC')
    }
    this.#pages = pages
  }

  /** After some errors SQLite has rolled back by itself. */
  #rollBack(): void {
    orNothing(() => this.#db.exec('ROLLBACK'))
  }

  /** Returns the format version. It only reads, so a file that is refused is left as it was. */
  #inspect(bytes: number): number {
    const version = Number(this.#pragma('user_version'))
    if (version > this.#latest) {
      const versions = `has format version ${version}, and this manyhands knows only up to ${this.#latest}`
      throw this.#problem(`${versions}. Upgrade manyhands, or use another --data folder.`)
    }
    const foreign = version === 0 && this.#rows('SELECT 1 FROM sqlite_master').length > 0
    if (foreign || (bytes < CHECKED_BYTES && this.#pragma('quick_check(1)') !== 'ok')) throw this.#problem(DAMAGED)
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
        'Nothing that was stored is lost. Free some space or delete a job, then submit the job again or restart the master.'
      return this.#problem(`cannot be written, most likely because the disk is full (${why}). ${remedy}`, error)
    }
    return this.#problem(`failed (${why}). Check that it is a folder that this user may write to.`, error)
  }

  #problem(what: string, cause?: unknown): ManyhandsError {
    return new ManyhandsError('store', `The store in ${this.#folder} ${what}`, { cause })
  }
}
