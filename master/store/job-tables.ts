import { present } from '../../shared/errors.ts'
import type { SizedSpan } from '../scheduler/events.ts'
import { AssetTables, addAsset, disownAssets, ownAssets } from './asset-tables.ts'
import { addClaims, takeClaims } from './claims.ts'
import { type Row, type Sql, withBytes } from './database.ts'
import type { Chunk, Ending, JobDefinition, JobRecord, JobStore } from './store.ts'

/** A job's counts are those in its own row, and those that each master keeps apart in `tallies`. */
const tallied = (column: string): string => `(SELECT coalesce(sum(${column}), 0) FROM tallies WHERE job = jobs.key)`
const DONE = `jobs.done + ${tallied('done')}`
const JOBS = `SELECT key, id, definition, state, fed, total, recalled, error, created_at, ended_at, ${DONE} AS done,
  jobs.failed + ${tallied('failed')} AS failed, revision + ${tallied('writes')} AS revision,
  (SELECT coalesce(sum(count - done), 0) FROM claims WHERE job = jobs.key AND master IS NOT NULL) AS claimed
  FROM jobs`
export const CHANGE_JOB = 'UPDATE jobs SET revision = revision + 1,'

/** Jobs, with their inputs. */
export class JobTables extends AssetTables {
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
      if (this.db.shared) await addClaims(tx, created.key, [{ start: 0, count: fed, bytes_each: 0 }])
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
         ${state === 'done' ? `AND ${DONE} = total` : ''} RETURNING key`,
        ...[state, error ? JSON.stringify(error) : null, endedAt ?? null, key],
      )
      if (ended.length > 0) await tx.run('UPDATE claims SET master = NULL WHERE job = ?', key)
      return { first: ended.length > 0, record: await jobByKey(tx, key) }
    })
  }

  async deleteJob(key: number): Promise<void> {
    await this.db.write(async (tx) => {
      await disownAssets(tx, key)
      for (const table of ['inputs', 'results', 'checkpoints', 'claims', 'tallies'])
        await tx.run(`DELETE FROM ${table} WHERE job = ?`, key)
      await tx.run('DELETE FROM jobs WHERE key = ?', key)
    })
    await this.db.reclaim()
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
      if (this.db.shared) await addClaims(tx, key, [{ start, count, bytes_each: Math.ceil(body.length / count) }])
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
}

function definitionText({
  name,
  task,
  map,
  assetBytes,
  fileBytes,
  edition,
  dropsInputs,
  policy,
}: JobDefinition): string {
  return JSON.stringify({ name, task, map, assetBytes, fileBytes, edition, dropsInputs, policy })
}

export async function jobByKey(tx: Pick<Sql, 'all'>, key: number): Promise<JobRecord | undefined> {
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
