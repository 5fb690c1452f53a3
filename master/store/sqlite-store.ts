import { present } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import type { Span } from '../scheduler/events.ts'
import { type Row, SqliteDatabase } from './sqlite-database.ts'
import type {
  Checkpoint,
  Chunk,
  Deployment,
  JobDefinition,
  JobRecord,
  NewResults,
  ResultChunk,
  Store,
  VolunteerRecord,
} from './store.ts'

/** The most chunks in one read. */
const READ_CHUNKS = 256

const CHECKPOINTS_WITHIN = 'FROM checkpoints WHERE job = ? AND input >= ? AND input < ?'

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

  async saveSetting(name: string, value: string): Promise<void> {
    await this.#db.write(() => this.#db.run('INSERT OR REPLACE INTO settings VALUES (?, ?)', name, value))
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
      return { ...definition, key, state: 'running', fed, total, done: 0, failed: 0, recalled: 0, createdAt }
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
      for (const table of ['job_assets', 'inputs', 'results', 'checkpoints'])
        db.run(`DELETE FROM ${table} WHERE job = ?`, key)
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

  async jobsEndedBefore(atMs: number): Promise<string[]> {
    return this.#db.all<{ id: string }>('SELECT id FROM jobs WHERE ended_at < ?', atMs).map(({ id }) => id)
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

  addResults(
    key: number,
    { start, count, body, failures, credits, uncheckedFrom }: NewResults,
    canWait: boolean,
  ): Promise<void> {
    const db = this.#db
    return db.write(() => {
      db.run('INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?)', key, start, count, uncheckedFrom ?? null, body)
      db.run(`DELETE ${CHECKPOINTS_WITHIN}`, key, start, start + count)
      db.run('UPDATE jobs SET done = done + ?, failed = failed + ? WHERE key = ?', count, failures, key)
      for (const { volunteer, count } of credits) {
        db.run(
          'UPDATE volunteers SET credit = credit + ?, seen_at = ? WHERE id = ? AND NOT banned',
          count,
          Date.now(),
          volunteer,
        )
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

  recallResults(key: number, volunteer: string): Promise<Span[]> {
    const db = this.#db
    return db.write(() => {
      const unchecked = 'FROM results WHERE job = ? AND unchecked_from = ?'
      const spans = db.all<Span>(`SELECT start, count ${unchecked} ORDER BY start`, key, volunteer)
      const count = spans.reduce((sum, span) => sum + span.count, 0)
      db.run(`DELETE ${unchecked}`, key, volunteer)
      db.run('UPDATE jobs SET done = done - ?1, recalled = recalled + ?1 WHERE key = ?2', count, key)
      return spans
    })
  }

  saveCheckpoint(key: number, { start, count }: Span, { index, author, body }: Checkpoint): Promise<void> {
    const db = this.#db
    return db.write(() => {
      db.run(`DELETE ${CHECKPOINTS_WITHIN}`, key, start, start + count)
      db.run('INSERT INTO checkpoints VALUES (?, ?, ?, ?)', key, index, author ?? null, body)
    }, true)
  }

  readCheckpoint(key: number, { start, count }: Span): Promise<Checkpoint | undefined> {
    return this.#db.write(() => {
      const sql = `SELECT input AS "index", author, body ${CHECKPOINTS_WITHIN} ORDER BY input LIMIT 1`
      const [found] = this.#db.all<Checkpoint>(sql, key, start, start + count).map(withBytes)
      return found && { ...found, author: found.author ?? undefined }
    })
  }

  async saveStreak(id: string, streak: number): Promise<void> {
    await this.#db.write(
      () => this.#db.run('UPDATE volunteers SET streak = ? WHERE id = ? AND NOT banned', streak, id),
      true,
    )
  }

  async setBanned(id: string, banned: boolean): Promise<void> {
    const sql = 'UPDATE volunteers SET banned = ?1, credit = 0, streak = 0, seen_at = ?2 WHERE id = ?3 AND banned <> ?1'
    await this.#db.write(() => this.#db.run(sql, Number(banned), Date.now(), id))
  }

  async bannedVolunteers(count: number): Promise<VolunteerRecord[]> {
    return this.#volunteers('WHERE banned ORDER BY seen_at DESC LIMIT ?', count)
  }

  async trimVolunteers(): Promise<void> {
    const sql = `DELETE FROM volunteers WHERE id IN
      (SELECT id FROM volunteers ORDER BY banned OR credit > 0 DESC, seen_at DESC LIMIT -1 OFFSET ?)`
    await this.#db.write(() => this.#db.run(sql, LIMITS.volunteers), true)
  }

  async saveVolunteer(id: string, name: string): Promise<void> {
    const sql = `INSERT INTO volunteers (id, name, seen_at) VALUES (?1, ?2, ?3)
      ON CONFLICT (id) DO UPDATE SET name = ?2, seen_at = ?3`
    await this.#db.write(() => this.#db.run(sql, id, name, Date.now()), true)
  }

  async findVolunteer(id: string): Promise<VolunteerRecord | undefined> {
    return this.#volunteers('WHERE id = ?', id)[0]
  }

  async topVolunteers(count: number): Promise<VolunteerRecord[]> {
    return this.#volunteers('WHERE credit > 0 ORDER BY credit DESC LIMIT ?', count)
  }

  async saveDeployment({ name, methods, code }: Omit<Deployment, 'key'>, body: Uint8Array): Promise<void> {
    const sql = 'INSERT OR REPLACE INTO deployments VALUES (NULL, ?, ?, ?, ?)'
    await this.#db.write(() => this.#db.run(sql, name, JSON.stringify(methods), code, body))
  }

  deleteDeployment(name: string): Promise<boolean> {
    return this.#db.write(() => this.#db.all('DELETE FROM deployments WHERE name = ? RETURNING key', name).length > 0)
  }

  async listDeployments(): Promise<Deployment[]> {
    const rows = this.#db.all<Deployment>('SELECT key, name, methods, code FROM deployments')
    return rows.map((row) => ({ ...row, methods: JSON.parse(String(row.methods)) }))
  }

  async readDeployment(key: number): Promise<Uint8Array | undefined> {
    return this.#db.all('SELECT body FROM deployments WHERE key = ?', key).map(withBytes)[0]?.body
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

  #volunteers(where: string, parameter: string | number): VolunteerRecord[] {
    const rows = this.#db.all<VolunteerRecord>(
      `SELECT id, name, credit, streak, banned FROM volunteers ${where}`,
      parameter,
    )
    return rows.map((row) => ({ ...row, banned: Boolean(row.banned) }))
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
  const { key, id, state, fed, done, failed, recalled } = row
  return {
    ...JSON.parse(String(row.definition)),
    ...{ key, id, state, fed, done, failed, recalled },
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
