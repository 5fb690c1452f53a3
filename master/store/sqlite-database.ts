import { closeSync, mkdirSync, openSync } from 'node:fs'
import { join } from 'node:path'
import Libsql from 'libsql'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { MIGRATIONS } from './schema.ts'

export type Parameter = string | number | Uint8Array | null
export type Row = Record<string, unknown>

const WAIT_MS = 100

interface Write {
  apply(): unknown
  resolve(value: never): void
  reject(error: ManyhandsError): void
}

/** One SQLite file, with group commit: all the writes of one turn of the event loop share a transaction. */
export class SqliteDatabase {
  readonly #folder: string
  readonly #db: Libsql.Database
  readonly #statements = new Map<string, Libsql.Statement>()
  #writes: Write[] = []
  #soon: NodeJS.Immediate | undefined
  #later: NodeJS.Timeout | undefined
  #closed = false

  constructor(folder: string, durable: boolean) {
    this.#folder = folder
    try {
      const file = join(this.#folder, 'store.db')
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 })
      // It holds the token. SQLite gives its journals the same permissions.
      closeSync(openSync(file, 'a', 0o600))
      this.#db = new Libsql(file)
      this.#db.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = ${durable ? 'FULL' : 'OFF'}`)
      this.#migrate()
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

  #migrate(): void {
    this.#transaction(() => {
      const version = Number(this.all('PRAGMA user_version')[0]?.user_version)
      for (const migration of MIGRATIONS.slice(version)) this.#db.exec(migration)
      this.#db.exec(`PRAGMA user_version = ${MIGRATIONS.length}`)
    })
  }

  #explain(error: unknown): ManyhandsError {
    if (error instanceof ManyhandsError) return error
    return new ManyhandsError('store', `The store in ${this.#folder} failed: ${messageOf(error)}.`, { cause: error })
  }
}
