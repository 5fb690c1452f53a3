export type Parameter = string | number | Uint8Array | null
export type Row = Record<string, unknown>

/** Runs statements in the SQL that SQLite and PostgreSQL have in common. Parameters are written `?` or `?1`. */
export interface Sql {
  all<T = Row>(sql: string, ...parameters: Parameter[]): Promise<T[]>
  run(sql: string, ...parameters: Parameter[]): Promise<void>
}

export interface Transaction extends Sql {
  /** The database's clock, which is the only one that leases go by. */
  readonly nowMs: number
}

export type Apply<T> = (tx: Transaction) => Promise<T>

/** What the store needs of an engine. */
export interface Database extends Pick<Sql, 'all'> {
  readonly durable: boolean
  readonly shared: boolean
  /**
   * These transactions take turns, among all who use the database. One that `canWait` is held briefly to share a
   * commit with others, since each commit costs a flush of the disk.
   */
  write<T>(apply: Apply<T>, canWait?: boolean): Promise<T>
  /** A transaction that takes no turn, where the engine can run several. It must lock the rows that it relies on. */
  writeApart<T>(apply: Apply<T>): Promise<T>
  /** Returns the space of deleted rows to the file system, as far as it can. */
  reclaim(): Promise<void>
  close(): Promise<void>
}

interface Write {
  apply: Apply<unknown>
  resolve(value: never): void
  reject(error: unknown): void
}

/** Group commit: the writes of one turn of the event loop, or those that queue behind a commit, share a transaction. */
export class WriteQueue {
  /** Writes that have not been settled. */
  size = 0
  readonly #transact: (apply: Apply<unknown[]>) => Promise<unknown[]>
  readonly #waitMs: number
  #writes: Write[] = []
  #soon: NodeJS.Immediate | undefined
  #later: NodeJS.Timeout | undefined
  #turn: Promise<void> = Promise.resolve()

  constructor(transact: (apply: Apply<unknown[]>) => Promise<unknown[]>, waitMs: number) {
    this.#transact = transact
    this.#waitMs = waitMs
  }

  add<T>(apply: Apply<T>, canWait = false): Promise<T> {
    if (canWait) this.#later ??= setTimeout(() => this.flush(), this.#waitMs)
    else this.#soon ??= setImmediate(() => this.flush())
    this.size++
    return new Promise((resolve, reject) => this.#writes.push({ apply, resolve, reject }))
  }

  /** Resolves once every write so far has been settled. */
  flush(): Promise<void> {
    this.#turn = this.#turn.then(() => this.#commit())
    return this.#turn
  }

  /** Runs `action` outside any transaction. It must not throw. */
  between<T>(action: () => T): Promise<T> {
    const outcome = this.#turn.then(action)
    this.#turn = outcome.then(() => {})
    return outcome
  }

  async #commit(): Promise<void> {
    clearImmediate(this.#soon)
    clearTimeout(this.#later)
    this.#soon = undefined
    this.#later = undefined
    const writes = this.#writes.splice(0)
    if (writes.length === 0) return
    try {
      const values = await this.#transact(async (tx) => {
        const applied: unknown[] = []
        for (const { apply } of writes) applied.push(await apply(tx))
        return applied
      })
      for (const [i, write] of writes.entries()) write.resolve(values[i] as never)
    } catch (error) {
      for (const write of writes) write.reject(error)
    }
    this.size -= writes.length
  }
}

/** libsql gives a blob as an ArrayBuffer. */
export function withBytes<T extends { body?: unknown }>(row: T): T & { body: Uint8Array } {
  return { ...row, body: row.body instanceof Uint8Array ? row.body : new Uint8Array(row.body as ArrayBuffer) }
}
