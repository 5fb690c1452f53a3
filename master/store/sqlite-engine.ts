import { firstLineOf, ManyhandsError } from '../../shared/errors.ts'
import type { Parameter } from './database.ts'

export interface Statement {
  all(parameters: Parameter[]): unknown[]
  run(parameters: Parameter[]): unknown
}

/** An open SQLite file. */
export interface SqliteEngine {
  exec(sql: string): void
  prepare(sql: string): Statement
  close(): void
}

export type OpenSqlite = (file: string) => SqliteEngine

interface NodeSqlite {
  DatabaseSync: new (
    file: string,
  ) => Omit<SqliteEngine, 'prepare'> & {
    prepare(sql: string): Record<keyof Statement, (...parameters: Parameter[]) => unknown[]>
  }
}

/** libsql, or Node's own SQLite where libsql has no build that loads. The file is the same with either. */
export function findSqlite(load: (name: string) => unknown): OpenSqlite {
  try {
    const Database = load('libsql') as new (file: string) => SqliteEngine
    return (file) => new Database(file)
  } catch (cause) {
    try {
      return builtIn(load('node:sqlite') as NodeSqlite)
    } catch {
      const runtime = process.platform === 'win32' ? ', install the Microsoft Visual C++ Redistributable' : ''
      const remedy = `Use Node 22.13 or later, which has its own${runtime}, or keep the store in PostgreSQL (--data).`
      throw new ManyhandsError(
        'store',
        `SQLite cannot be loaded from the package libsql (${firstLineOf(cause)}). ${remedy}`,
      )
    }
  }
}

function builtIn({ DatabaseSync }: NodeSqlite): OpenSqlite {
  return (file) => {
    const db = new DatabaseSync(file)
    return {
      exec: (sql) => db.exec(sql),
      close: () => db.close(),
      prepare(sql) {
        // Some versions take ?1 for a name, and bind nothing to it by position.
        const order = Array.from(sql.matchAll(/\?(\d*)/g), ([, number], i) => (number ? Number(number) - 1 : i))
        const statement = db.prepare(sql.replace(/\?\d+/g, '?'))
        const ordered = (parameters: Parameter[]): Parameter[] => order.map((i) => parameters[i] ?? null)
        return {
          all: (parameters) => statement.all(...ordered(parameters)),
          run: (parameters) => statement.run(...ordered(parameters)),
        }
      },
    }
  }
}
