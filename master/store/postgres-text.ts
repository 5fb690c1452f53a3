import { LRUCache } from 'lru-cache'
import type Pg from 'pg'
import type { PostgresConnections } from './postgres-connections.ts'

/** Begins a text that is stored as the base64 of its UTF-8. */
const WRAPPED = '\x01utf-8:'
const UNTRANSLATABLE = '22P05'

/**
 * Makes any text fit a PostgreSQL database, since one statement that it refuses would fail all that share its
 * transaction. No database holds NUL, and one in an encoding such as WIN1252 lacks most characters.
 */
export class PostgresText {
  readonly #connections: PostgresConnections
  /** Only the server knows what its encoding has. A text always gets the same form, so it can be looked up. */
  readonly #fits = new LRUCache<string, boolean>({ maxSize: 2 ** 20, sizeCalculation: (_, text) => 64 + text.length })
  #holdsAll = true

  constructor(connections: PostgresConnections) {
    this.#connections = connections
  }

  async learnEncoding(): Promise<void> {
    const { rows } = await this.#connections.query('SHOW server_encoding')
    this.#holdsAll = ['UTF8', 'SQL_ASCII'].includes(rows[0].server_encoding)
  }

  async toStored<T>(values: (T | string)[]): Promise<(T | string)[]> {
    const stored = values.map((value) => (typeof value === 'string' ? value.replaceAll('\0', '\ufffd') : value))
    for (const [i, text] of this.#holdsAll ? [] : stored.entries())
      if (typeof text === 'string' && !(await this.#canHold(text)))
        stored[i] = WRAPPED + Buffer.from(text).toString('base64')
    return stored
  }

  readonly fromStored = (text: string): string =>
    this.#holdsAll || !text.startsWith(WRAPPED) ? text : Buffer.from(text.slice(WRAPPED.length), 'base64').toString()

  async #canHold(text: string): Promise<boolean> {
    if (text.startsWith(WRAPPED)) return false
    const rare = [...new Set(text.match(/\P{ASCII}/gu))].join('')
    if (!rare) return true
    const fits = this.#fits.get(rare) ?? (await this.#ask(rare))
    this.#fits.set(rare, fits)
    return fits
  }

  async #ask(text: string): Promise<boolean> {
    try {
      return (await this.#connections.query({ text: 'SELECT $1::text AS text', values: [text] })).rows[0].text === text
    } catch (error) {
      if ((error as Pg.DatabaseError).code === UNTRANSLATABLE) return false
      throw error
    }
  }
}
