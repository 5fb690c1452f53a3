import { present } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import type { Span } from '../scheduler/events.ts'
import { type Row, SqliteDatabase } from './sqlite-database.ts'
import type { Chunk, JobDefinition, JobRecord, NewResults, ResultChunk, Store, VolunteerRecord } from './store.ts'

/** The most chunks in one read. */
const READ_CHUNKS = 256

type ChunkHead = Span & { seq: number; bytes: number }

/** The store on SQLite. It blocks, so a master reaches it through thread-store.ts. */
export class SqliteStore implements Store {
  readonly durable: boolean
  readonly #db: SqliteDatabase

  constructor(folder: string, durable: boolean) {
    this.#db = new SqliteDatabase(folder, durable)
    this.durable = durable
  }

  setting(name: string, initial: string): Promise<string> {
    const db = this.#db
    return db.write(() => {
      db.run('INSERT OR IGNORE INTO settings VALUES (?, ?)', name, initial)
      return String(db.all('SELECT value FROM settings WHERE name = ?', name)[0]?.value)
    })
  }

  createJob(definition: JobDefinition, total: number | undefined, assets: Map<string, Uint8Array>): Promise<JobRecord> {
    const db = this.#db
    return db.write(() => {
      const fed = definition.task.range ? present(total) : 0
      const createdAt = Date.now()
      const key = db.run(
        "INSERT INTO jobs (id, definition, state, fed, total, created_at) VALUES (?, ?, 'running', ?, ?, ?)",
        ...[definition.id, definitionText(definition), fed, total ?? null, createdAt],
      )
      for (const [hash, body] of assets) {
        db.run('INSERT OR IGNORE INTO assets VALUES (?, ?)', hash, body)
        db.run('INSERT INTO job_assets VALUES (?, ?)', key, hash)
      }
      return { ...definition, key, state: 'running', fed, total, done: 0, failed: 0, createdAt }
    })
  }

  async updateJob(record: JobRecord): Promise<void> {
    const { key, state, error, endedAt } = record
    const values = [definitionText(record), state, error ? JSON.stringify(error) : null, endedAt ?? null, key]
    const sql = 'UPDATE jobs SET definition = ?, state = ?, error = ?, ended_at = ? WHERE key = ?'
    await this.#db.write(() => this.#db.run(sql, ...values))
  }

  deleteJob(key: number): Promise<void> {
    const db = this.#db
    return db.write(() => {
      db.run(
        `DELETE FROM assets WHERE hash IN (SELECT hash FROM job_assets WHERE job = ?1)
         AND NOT EXISTS (SELECT 1 FROM job_assets WHERE hash = assets.hash AND job <> ?1)`,
        key,
      )
      for (const table of ['job_assets', 'inputs', 'results']) db.run(`DELETE FROM ${table} WHERE job = ?`, key)
      db.run('DELETE FROM jobs WHERE key = ?', key)
    })
  }

  async findJob(id: string): Promise<JobRecord | undefined> {
    return this.#db.all('SELECT * FROM jobs WHERE id = ?', id).map(jobRecord)[0]
  }

  async listJobs(ended: number): Promise<JobRecord[]> {
    const sql = `SELECT * FROM jobs WHERE state = 'running'
      OR key IN (SELECT key FROM jobs WHERE state <> 'running' ORDER BY key DESC LIMIT ?) ORDER BY key`
    return this.#db.all(sql, ended).map(jobRecord)
  }

  async readAsset(hash: string): Promise<Uint8Array | undefined> {
    return this.#db.all('SELECT body FROM assets WHERE hash = ?', hash).map(withBytes)[0]?.body
  }

  addInputs(key: number, { start, count, body }: Chunk, last: boolean): Promise<void> {
    const db = this.#db
    return db.write(() => {
      if (count > 0) db.run('INSERT INTO inputs VALUES (?, ?, ?, ?)', key, start, count, body)
      const fed = start + count
      db.run('UPDATE jobs SET fed = ?, total = coalesce(?, total) WHERE key = ?', fed, last ? fed : null, key)
    })
  }

  async readInputs(key: number, index: number): Promise<Chunk | undefined> {
    const sql = 'SELECT start, count, body FROM inputs WHERE job = ? AND start <= ? ORDER BY start DESC LIMIT 1'
    const [chunk] = this.#db.all<Chunk>(sql, key, index).map(withBytes)
    return chunk && index < chunk.start + chunk.count ? chunk : undefined
  }

  async layout(key: number): ReturnType<Store['layout']> {
    return {
      inputs: this.#db.all('SELECT start, count, length(body) AS bytes FROM inputs WHERE job = ? ORDER BY start', key),
      results: this.#db.all('SELECT start, count FROM results WHERE job = ? ORDER BY start', key),
    }
  }

  addResults(key: number, { start, count, body, failures, credits }: NewResults, canWait: boolean): Promise<void> {
    const db = this.#db
    return db.write(() => {
      db.run('INSERT INTO results (job, start, count, body) VALUES (?, ?, ?, ?)', key, start, count, body)
      db.run('UPDATE jobs SET done = done + ?, failed = failed + ? WHERE key = ?', count, failures, key)
      for (const { volunteer, count } of credits) {
        db.run('UPDATE volunteers SET credit = credit + ?, seen_at = ? WHERE id = ?', count, Date.now(), volunteer)
      }
    }, canWait)
  }

  async resultsFrom(key: number, index: number, maxBytes: number): Promise<ResultChunk[]> {
    const heads = this.#db.all<ChunkHead>(
      `SELECT seq, start, count, length(body) AS bytes FROM results WHERE job = ?1
       AND start >= (SELECT max(start) FROM results WHERE job = ?1 AND start <= ?2)
       ORDER BY start LIMIT ${READ_CHUNKS}`,
      key,
      index,
    )
    let next = index
    const gap = heads.findIndex(({ start, count }) => {
      const holdsNext = start <= next && next < start + count
      next = start + count
      return !holdsNext
    })
    return this.#bodies(gap < 0 ? heads : heads.slice(0, gap), maxBytes)
  }

  async resultsAfter(key: number, seq: number, maxBytes: number): Promise<ResultChunk[]> {
    const sql = `SELECT seq, start, count, length(body) AS bytes FROM results WHERE job = ? AND seq > ?
      ORDER BY seq LIMIT ${READ_CHUNKS}`
    return this.#bodies(this.#db.all<ChunkHead>(sql, key, seq), maxBytes)
  }

  async saveVolunteer(id: string, name: string): Promise<void> {
    const sql = `INSERT INTO volunteers (id, name, seen_at) VALUES (?1, ?2, ?3)
      ON CONFLICT (id) DO UPDATE SET name = ?2, seen_at = ?3`
    await this.#db.write(() => this.#db.run(sql, id, name, Date.now()), true)
  }

  async findVolunteer(id: string): Promise<VolunteerRecord | undefined> {
    return this.#db.all<VolunteerRecord>('SELECT id, name, credit FROM volunteers WHERE id = ?', id)[0]
  }

  async topVolunteers(count: number): Promise<VolunteerRecord[]> {
    return this.#db.all('SELECT id, name, credit FROM volunteers WHERE credit > 0 ORDER BY credit DESC LIMIT ?', count)
  }

  addLog(line: LogLine): Promise<void> {
    const db = this.#db
    return db.write(() => {
      const seq = db.run('INSERT INTO logs (job, line) VALUES (?, ?)', line.job ?? null, JSON.stringify(line))
      db.run('DELETE FROM logs WHERE seq <= ?', seq - LIMITS.logLines)
    })
  }

  async logCursor(last: number, job?: string): Promise<number> {
    const sql = 'SELECT seq FROM logs WHERE ?1 IS NULL OR job = ?1 ORDER BY seq DESC LIMIT 1 OFFSET ?2'
    return this.#db.all<{ seq: number }>(sql, job ?? null, last)[0]?.seq ?? 0
  }

  async readLogs(after: number, limit: number, job?: string): ReturnType<Store['readLogs']> {
    const sql = 'SELECT seq, line FROM logs WHERE seq > ?1 AND (?2 IS NULL OR job = ?2) ORDER BY seq LIMIT ?3'
    const rows = this.#db.all<{ seq: number; line: string }>(sql, after, job ?? null, limit)
    return { lines: rows.map(({ line }) => JSON.parse(line)), cursor: rows.at(-1)?.seq ?? after }
  }

  async close(): Promise<void> {
    this.#db.close()
  }

  /** At least one chunk, however large, and then as many as fit. */
  #bodies(heads: ChunkHead[], maxBytes: number): ResultChunk[] {
    const chunks: ResultChunk[] = []
    let bytes = 0
    for (const head of heads) {
      bytes += head.bytes
      if (bytes > maxBytes && chunks.length > 0) break
      const sql = 'SELECT seq, start, count, body FROM results WHERE seq = ?'
      chunks.push(...this.#db.all<ResultChunk>(sql, head.seq).map(withBytes))
    }
    return chunks
  }
}

function definitionText({ name, task, map, assetBytes, policy }: JobDefinition): string {
  return JSON.stringify({ name, task, map, assetBytes, policy })
}

function jobRecord(row: Row): JobRecord {
  const { key, id, state, fed, done, failed } = row
  return {
    ...JSON.parse(String(row.definition)),
    ...{ key, id, state, fed, done, failed },
    total: row.total ?? undefined,
    error: row.error ? JSON.parse(String(row.error)) : undefined,
    createdAt: row.created_at,
    endedAt: row.ended_at ?? undefined,
  }
}

/** libsql gives a blob as an ArrayBuffer. */
function withBytes<T extends { body?: unknown }>(row: T): T & { body: Uint8Array } {
  return { ...row, body: new Uint8Array(row.body as ArrayBuffer) }
}
