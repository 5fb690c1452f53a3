import { present } from '../../shared/errors.ts'
import type { SizedSpan, Span } from '../scheduler/events.ts'
import { AssetTables, addAsset, disownAssets, ownAssets } from './asset-tables.ts'
import { addClaim, settleClaims, takeClaims } from './claims.ts'
import { type Row, type Sql, withBytes } from './database.ts'
import type { Checkpoint, Chunk, Ending, JobDefinition, JobRecord, JobStore, NewResults, ResultChunk } from './store.ts'

/** The most chunks in one read. */
const READ_CHUNKS = 256

const CHECKPOINTS_WITHIN = 'FROM checkpoints WHERE job = ? AND input >= ? AND input < ?'
const JOBS = `SELECT *, (SELECT coalesce(sum(count), 0) FROM claims WHERE job = jobs.key AND master IS NOT NULL) AS claimed
  FROM jobs`
const CHANGE_JOB = 'UPDATE jobs SET revision = revision + 1,'

type ChunkHead = SizedSpan & { seq: number }

/** Jobs, with their inputs, results and checkpoints. */
export class JobTables extends AssetTables implements JobStore {
  createJob(
    definition: JobDefinition,
    total: number | undefined,
    assets: Map<string, Uint8Array>,
    uploaded: string[] = [],
  ): Promise<JobRecord | undefined> {
    return this.db.write(async (tx) => {
      const fed = definition.task.range ? present(total) : 0
      const [created] = await tx.all<{ key: number }>(
        `INSERT INTO jobs (id, definition, state, fed, total, created_at) VALUES (?, ?, 'running', ?, ?, ?)
         ON CONFLICT DO NOTHING RETURNING key`,
        ...[definition.id, definitionText(definition), fed, total ?? null, Date.now()],
      )
      if (!created) return undefined
      for (const [hash, body] of assets) {
        await addAsset(tx, hash, body)
        await tx.run('INSERT INTO job_assets VALUES (?, ?)', created.key, hash)
      }
      await ownAssets(tx, created.key, uploaded)
      if (this.db.shared) await addClaim(tx, created.key, { start: 0, count: fed, bytes_each: 0 })
      return jobByKey(tx, created.key)
    })
  }

  resumeJob(key: number, definition: JobDefinition): Promise<JobRecord | undefined> {
    return this.db.write(async (tx) => {
      const sql = `${CHANGE_JOB} definition = ?, state = 'running', error = NULL, ended_at = NULL WHERE key = ?`
      await tx.run(sql, definitionText(definition), key)
      return jobByKey(tx, key)
    })
  }

  endJob(key: number, { state, error, endedAt }: Ending): ReturnType<JobStore['endJob']> {
    return this.db.write(async (tx) => {
      const ended = await tx.all(
        `${CHANGE_JOB} state = ?, error = ?, ended_at = ? WHERE key = ? AND state = 'running'
         ${state === 'done' ? 'AND done = total' : ''} RETURNING key`,
        ...[state, error ? JSON.stringify(error) : null, endedAt ?? null, key],
      )
      if (ended.length > 0) await tx.run('UPDATE claims SET master = NULL WHERE job = ?', key)
      return { first: ended.length > 0, record: await jobByKey(tx, key) }
    })
  }

  deleteJob(key: number): Promise<void> {
    return this.db.write(async (tx) => {
      await disownAssets(tx, key)
      for (const table of ['inputs', 'results', 'checkpoints', 'claims'])
        await tx.run(`DELETE FROM ${table} WHERE job = ?`, key)
      await tx.run('DELETE FROM jobs WHERE key = ?', key)
    })
  }

  async findJob(id: string): Promise<JobRecord | undefined> {
    return (await this.db.all(`${JOBS} WHERE id = ?`, id)).map(jobRecord)[0]
  }

  async listJobs(ended: number): Promise<JobRecord[]> {
    const sql = `${JOBS} WHERE state = 'running'
      OR key IN (SELECT key FROM jobs WHERE state <> 'running' ORDER BY key DESC LIMIT ?) ORDER BY key`
    return (await this.db.all(sql, ended)).map(jobRecord)
  }

  async jobsEndedBefore(atMs: number): Promise<string[]> {
    return (await this.db.all<{ id: string }>('SELECT id FROM jobs WHERE ended_at < ?', atMs)).map(({ id }) => id)
  }

  addInputs(key: number, { start, count, body }: Chunk, last: boolean): Promise<JobRecord | undefined> {
    return this.db.write(async (tx) => {
      const fed = start + count
      const sql = `${CHANGE_JOB} fed = ?1, total = coalesce(?2, total)
        WHERE key = ?3 AND fed = ?4 AND coalesce(total, ?1) >= ?1 RETURNING key`
      if ((await tx.all(sql, fed, last ? fed : null, key, start)).length === 0) return undefined
      if (count > 0) await tx.run('INSERT INTO inputs VALUES (?, ?, ?, ?)', key, start, count, body)
      if (this.db.shared) await addClaim(tx, key, { start, count, bytes_each: Math.ceil(body.length / count) })
      return jobByKey(tx, key)
    })
  }

  async readInputs(key: number, index: number): Promise<Chunk | undefined> {
    const sql = 'SELECT start, count, body FROM inputs WHERE job = ? AND start <= ? ORDER BY start DESC LIMIT 1'
    const [chunk] = (await this.db.all<Chunk>(sql, key, index)).map(withBytes)
    return chunk && index < chunk.start + chunk.count ? chunk : undefined
  }

  async layout(key: number): ReturnType<JobStore['layout']> {
    const inputs = 'SELECT start, count, length(body) AS bytes FROM inputs WHERE job = ? ORDER BY start'
    return {
      inputs: await this.db.all(inputs, key),
      results: await this.db.all('SELECT start, count FROM results WHERE job = ? ORDER BY start', key),
    }
  }

  claim(key: number, master: string, wanted: number): Promise<SizedSpan[]> {
    return this.db.write((tx) => takeClaims(tx, key, master, wanted))
  }

  releaseClaims(key: number, master: string): Promise<void> {
    return this.db.write((tx) => tx.run('UPDATE claims SET master = NULL WHERE job = ? AND master = ?', key, master))
  }

  addResults(key: number, results: NewResults, canWait: boolean): Promise<JobRecord | undefined> {
    const { start, count, body, failures, credits, uncheckedFrom = null, master } = results
    return this.db.write(async (tx) => {
      if (master !== undefined) {
        // Another master may have caught the volunteer lying a moment ago.
        const liar = 'SELECT 1 FROM volunteers WHERE id = ? AND banned = 1'
        if (uncheckedFrom && (await tx.all(liar, uncheckedFrom)).length > 0) return undefined
        if (!(await settleClaims(tx, key, master, results))) return undefined
      }
      const insert = 'INSERT INTO results (job, start, count, unchecked_from, body) VALUES (?, ?, ?, ?, ?)'
      await tx.run(insert, key, start, count, uncheckedFrom, body)
      await tx.run(`DELETE ${CHECKPOINTS_WITHIN}`, key, start, start + count)
      await tx.run(`${CHANGE_JOB} done = done + ?, failed = failed + ? WHERE key = ?`, count, failures, key)
      const credit = 'UPDATE volunteers SET credit = credit + ?, seen_at = ? WHERE id = ? AND banned = 0'
      for (const { volunteer, count } of credits) await tx.run(credit, count, tx.nowMs, volunteer)
      return jobByKey(tx, key)
    }, canWait)
  }

  async resultsFrom(key: number, index: number, maxBytes: number): Promise<ResultChunk[]> {
    const heads = await this.db.all<ChunkHead>(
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
    return this.#bodies(await this.db.all<ChunkHead>(sql, key, seq), maxBytes)
  }

  recallResults(key: number, volunteer: string): ReturnType<JobStore['recallResults']> {
    return this.db.write(async (tx) => {
      const unchecked = 'FROM results WHERE job = ? AND unchecked_from = ?'
      const spans = await tx.all<Span>(`SELECT start, count ${unchecked} ORDER BY start`, key, volunteer)
      const count = spans.reduce((sum, span) => sum + span.count, 0)
      await tx.run(`DELETE ${unchecked}`, key, volunteer)
      await tx.run(`${CHANGE_JOB} done = done - ?1, recalled = recalled + ?1 WHERE key = ?2`, count, key)
      for (const span of this.db.shared ? spans : []) await addClaim(tx, key, { ...span, bytes_each: 0 })
      return { spans, record: await jobByKey(tx, key) }
    })
  }

  saveCheckpoint(key: number, { start, count }: Span, { index, author, body }: Checkpoint): Promise<void> {
    return this.db.write(async (tx) => {
      await tx.run(`DELETE ${CHECKPOINTS_WITHIN}`, key, start, start + count)
      await tx.run('INSERT INTO checkpoints VALUES (?, ?, ?, ?)', key, index, author ?? null, body)
    }, true)
  }

  readCheckpoint(key: number, { start, count }: Span): Promise<Checkpoint | undefined> {
    return this.db.write(async (tx) => {
      const sql = `SELECT input AS "index", author, body ${CHECKPOINTS_WITHIN} ORDER BY input LIMIT 1`
      const [found] = (await tx.all<Checkpoint>(sql, key, start, start + count)).map(withBytes)
      return found && { ...found, author: found.author ?? undefined }
    })
  }

  /** At least one chunk, however large, and then as many as fit. */
  async #bodies(heads: ChunkHead[], maxBytes: number): Promise<ResultChunk[]> {
    const chunks: ResultChunk[] = []
    let bytes = 0
    for (const { bytes: size, ...head } of heads) {
      bytes += size
      const body =
        bytes > maxBytes && chunks.length > 0 ? undefined : await this.body('results WHERE seq = ?', head.seq)
      if (!body) break
      chunks.push({ ...head, body })
    }
    return chunks
  }
}

function definitionText({ name, task, map, assetBytes, fileBytes, edition, policy }: JobDefinition): string {
  return JSON.stringify({ name, task, map, assetBytes, fileBytes, edition, policy })
}

async function jobByKey(tx: Sql, key: number): Promise<JobRecord | undefined> {
  return (await tx.all(`${JOBS} WHERE key = ?`, key)).map(jobRecord)[0]
}

function jobRecord(row: Row): JobRecord {
  const { key, id, state, fed, done, failed, recalled, revision, claimed } = row
  return {
    ...JSON.parse(String(row.definition)),
    ...{ key, id, state, fed, done, failed, recalled, revision, claimed },
    total: row.total ?? undefined,
    error: row.error ? JSON.parse(String(row.error)) : undefined,
    createdAt: row.created_at,
    endedAt: row.ended_at ?? undefined,
  }
}
