import type { Span } from '../scheduler/events.ts'
import { arrivalHorizon, markArrival } from './arrival-order.ts'
import { addClaims, cutClaimsToGaps, holdClaims } from './claims.ts'
import { type Sql, type Transaction, withBytes } from './database.ts'
import { CHANGE_JOB, JobTables, jobByKey } from './job-tables.ts'
import { inGroups, WHOLE } from './rows.ts'
import type { Checkpoint, JobRecord, JobStore, NewResults, ResultChunk } from './store.ts'

/** The most chunks in one read. */
const READ_CHUNKS = 1024
const HEADS = 'SELECT seq, start, count, length(body) AS bytes FROM results'
const CHECKPOINTS_WITHIN = 'FROM checkpoints WHERE job = ? AND input >= ? AND input < ?'

type ChunkHead = Span & { seq: number; bytes: number }

/** Jobs' results and checkpoints. */
export class ResultTables extends JobTables implements JobStore {
  /**
   * In a shared store it touches no row that another master's results would: each master has its own claims and its own
   * tally. Credit is the exception, so there it follows in a write of its own.
   */
  async addResults(key: number, results: NewResults): Promise<JobRecord | undefined> {
    const { chunks, credits, master } = results
    const stored = await this.db.writeApart(async (tx) => {
      if (master !== undefined) {
        const settle = await holdClaims(tx, key, master, chunks)
        if (!settle || (await restsOnLiar(tx, chunks))) return false
        await settle()
        await markArrival(tx, key)
      }
      await insertResults(tx, key, results)
      if (results.dropsInputs) await dropInputs(tx, key, chunks)
      if (master === undefined) await addCredits(tx, credits)
      return true
    })
    if (!stored) return undefined
    // Credit that is lost in an outage costs no result.
    if (master !== undefined) this.addCredits(credits).catch(() => {})
    return jobByKey(this.db, key)
  }

  addCredits(credits: NewResults['credits']): Promise<void> {
    return this.db.write((tx) => addCredits(tx, credits), true)
  }

  async resultsFrom(key: number, index: number, maxBytes: number): Promise<ResultChunk[]> {
    const heads = await this.db.all<ChunkHead>(
      `${HEADS} WHERE job = ?1 AND start >= (SELECT max(start) FROM results WHERE job = ?1 AND start <= ?2)
       ORDER BY start LIMIT ${READ_CHUNKS}`,
      ...[key, index],
    )
    let next = index
    const gap = heads.findIndex(({ start, count }) => {
      const holdsNext = start <= next && next < start + count
      next = start + count
      return !holdsNext
    })
    return this.#bodies(key, gap < 0 ? heads : heads.slice(0, gap), 'start', maxBytes)
  }

  async resultsAfter(key: number, seq: number, maxBytes: number, ended = false): Promise<ResultChunk[]> {
    const horizon = this.db.shared && !ended ? await arrivalHorizon(this.db, key) : Number.MAX_SAFE_INTEGER
    const sql = `${HEADS} WHERE job = ? AND seq > ? AND seq <= ? ORDER BY seq LIMIT ${READ_CHUNKS}`
    return this.#bodies(key, await this.db.all<ChunkHead>(sql, key, seq, horizon), 'seq', maxBytes)
  }

  recallResults(key: number, volunteer: string): ReturnType<JobStore['recallResults']> {
    return this.db.write(async (tx) => {
      if (this.db.shared) await cutClaimsToGaps(tx, key)
      const unchecked = 'FROM results WHERE job = ? AND unchecked_from = ?'
      const spans = await tx.all<Span>(`SELECT start, count ${unchecked} ORDER BY start`, key, volunteer)
      const count = spans.reduce((sum, span) => sum + span.count, 0)
      await tx.run(`DELETE ${unchecked}`, key, volunteer)
      await tx.run(`${CHANGE_JOB} done = done - ?1, recalled = recalled + ?1 WHERE key = ?2`, count, key)
      if (this.db.shared)
        await addClaims(
          tx,
          key,
          spans.map((span) => ({ ...span, bytes_each: 0 })),
        )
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

  /** At least one chunk, however large, and then as many as fit. `heads` are all that there is between their ends in `order`. */
  async #bodies(key: number, heads: ChunkHead[], order: 'start' | 'seq', maxBytes: number): Promise<ResultChunk[]> {
    let bytes = 0
    const fitting = heads.filter((head, i) => {
      bytes += head.bytes
      return i === 0 || bytes <= maxBytes
    })
    const [first, last] = [fitting[0], fitting.at(-1)]
    if (!first || !last) return []
    const sql = `SELECT seq, body FROM results WHERE job = ? AND ${order} >= ? AND ${order} <= ?`
    const rows =
      first === last
        ? [{ seq: first.seq, body: await this.body('results WHERE seq = ?', first.seq) }]
        : (await this.db.all<{ seq: number; body: unknown }>(sql, key, first[order], last[order])).map(withBytes)
    const bodies = new Map(rows.map(({ seq, body }) => [seq, body]))
    const chunks: ResultChunk[] = []
    for (const { seq, start, count } of fitting) {
      const body = bodies.get(seq)
      // It has been recalled meanwhile.
      if (!body) break
      chunks.push({ seq, start, count, body })
    }
    return chunks
  }
}

async function insertResults(tx: Sql, key: number, { chunks, body, failures, master = '' }: NewResults): Promise<void> {
  let at = 0
  const rows = chunks.map(({ start, count, bytes, uncheckedFrom = null }) => {
    at += bytes
    return [key, start, count, uncheckedFrom, body.subarray(at - bytes, at)]
  })
  for (const [values, parameters] of inGroups(rows, '?, ?, ?, ?, ?'))
    await tx.run(`INSERT INTO results (job, start, count, unchecked_from, body) ${values}`, ...parameters)
  if ((await tx.all('SELECT 1 FROM checkpoints WHERE job = ? LIMIT 1', key)).length > 0) {
    for (const { start, count } of chunks) await tx.run(`DELETE ${CHECKPOINTS_WITHIN}`, key, start, start + count)
  }
  await tx.run(
    `INSERT INTO tallies VALUES (?1, ?2, ?3, ?4, 1) ON CONFLICT (job, master)
     DO UPDATE SET done = tallies.done + ?3, failed = tallies.failed + ?4, writes = tallies.writes + 1`,
    ...[key, master, chunks.reduce((sum, { count }) => sum + count, 0), failures],
  )
}

async function addCredits(tx: Transaction, credits: NewResults['credits']): Promise<void> {
  for (const [values, parameters] of inGroups(credits, `?, ${WHOLE}, ${WHOLE}`)) {
    const sql = `UPDATE volunteers SET seen_at = ?, credit = credit + column2, work_ms = work_ms + column3
      FROM (${values}) AS earned WHERE id = column1 AND banned = 0`
    await tx.run(sql, tx.nowMs, ...parameters)
  }
}

/** Another master may have caught a volunteer lying a moment ago. */
async function restsOnLiar(tx: Sql, chunks: NewResults['chunks']): Promise<boolean> {
  const volunteers = new Set(chunks.flatMap(({ uncheckedFrom }) => uncheckedFrom ?? []))
  for (const [values, parameters] of inGroups(
    Array.from(volunteers, (id) => [id]),
    '?',
  )) {
    const sql = `SELECT 1 FROM volunteers WHERE banned = 1 AND id IN (${values}) LIMIT 1`
    if ((await tx.all(sql, ...parameters)).length > 0) return true
  }
  return false
}

/** An unchecked result may be recalled, and its input is then needed again. */
async function dropInputs(tx: Sql, key: number, chunks: NewResults['chunks']): Promise<void> {
  const sql = 'DELETE FROM inputs WHERE job = ?1 AND start >= ?2 AND start < ?3 AND start + count <= ?3'
  for (const { start, count, uncheckedFrom } of chunks)
    if (uncheckedFrom === undefined) await tx.run(sql, key, start, start + count)
}
