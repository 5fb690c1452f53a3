import { chmodSync, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Libsql from 'libsql'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import { MIGRATIONS } from './schema.ts'

export type Parameter = string | number | Uint8Array | null
export type Row = Record<string, unknown>

const WAIT_MS = 100
/** A store up to this size is checked through when it is opened. Damage in a larger one is found when it is read. */
const CHECKED_BYTES = 256 * MiB
const DAMAGED =
  'is damaged, or is not a manyhands store. It has been left as it is. Restore store.db from a backup, or use another --data folder.'

interface Write {
  apply(): unknown
  resolve(value: never): void
  reject(error: ManyhandsError): void
}

/** One SQLite file, with group commit: all the writes of one turn of the event loop share a transaction. */
export class SqliteDatabase {
  readonly #folder: string
  readonly #latest: number
  readonly #db: Libsql.Database
  readonly #statements = new Map<string, Libsql.Statement>()
  #writes: Write[] = []
  #soon: NodeJS.Immediate | undefined
  #later: NodeJS.Timeout | undefined
  #closed = false

  constructor(folder: string, durable: boolean, migrations: readonly string[] = MIGRATIONS) {
    this.#latest = migrations.length
    this.#folder = folder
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
      this.#db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = ${durable ? 'FULL' : 'OFF'}`)
      this.#db.exec(`PRAGMA journal_size_limit = ${64 * MiB}`)
      this.#migrate(version, migrations)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  all<T = Row>(sql: string, ...parameters: Parameter[]): T[] {
    try {
      return this.#statement(sql).all(parameters) as T[]
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** Only inside `write`. Returns the id of the last row inserted. */
  run(sql: string, ...parameters: Parameter[]): number {
    return Number(this.#statement(sql).run(parameters).lastInsertRowid)
  }

  /** A write that `canWait` waits a little for company, since each commit costs a flush of the disk. */
  write<T>(apply: () => T, canWait = false): Promise<T> {
    if (canWait) this.#later ??= setTimeout(() => this.#commit(), WAIT_MS)
    else this.#soon ??= setImmediate(() => this.#commit())
    return new Promise((resolve, reject) => this.#writes.push({ apply, resolve, reject }))
  }

  close(): void {
    if (this.#closed) return
    this.#commit()
    this.#closed = true
    this.#statements.clear()
    this.#db.close()
  }

  #statement(sql: string): Libsql.Statement {
    if (this.#closed) throw new ManyhandsError('closed', 'The master has closed.')
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql)
    this.#statements.set(sql, statement)
    return statement
  }

  #commit(): void {
    clearImmediate(this.#soon)
    clearTimeout(this.#later)
    this.#soon = undefined
    this.#later = undefined
    const writes = this.#writes
    this.#writes = []
    if (writes.length === 0) return
    try {
      const values = this.#transaction(() => writes.map((write) => write.apply()))
      for (const [i, write] of writes.entries()) write.resolve(values[i] as never)
    } catch (error) {
      for (const write of writes) write.reject(this.#explain(error))
    }
  }

  #transaction<T>(body: () => T): T {
    this.run('BEGIN IMMEDIATE')
    try {
      const value = body()
      this.run('COMMIT')
      return value
    } catch (error) {
      // After some errors SQLite has rolled back by itself.
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK')
      throw error
    }
  }

  /** Returns the format version. It only reads, so a file that is refused is left as it was. */
  #inspect(bytes: number): number {
    const pragma = (name: string): unknown => Object.values(this.all(`PRAGMA ${name}`)[0] ?? {})[0]
    const version = Number(pragma('user_version'))
    if (version > this.#latest) {
      const versions = `has format version ${version}, and this manyhands knows only up to ${this.#latest}`
      throw this.#problem(`${versions}. Upgrade manyhands, or use another --data folder.`)
    }
    const foreign = version === 0 && this.all('SELECT 1 FROM sqlite_master').length > 0
    if (foreign || (bytes < CHECKED_BYTES && pragma('quick_check(1)') !== 'ok')) throw this.#problem(DAMAGED)
    return version
  }

  #migrate(version: number, migrations: readonly string[]): void {
    this.#transaction(() => {
      for (const migration of migrations.slice(version)) this.#db.exec(migration)
      if (version < this.#latest) this.#db.exec(`PRAGMA user_version = ${this.#latest}`)
    })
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
