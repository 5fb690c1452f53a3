import { concat } from '../../shared/bytes.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { type Database, type Parameter, type Sql, type Transaction, withBytes } from './database.ts'
import { inGroups, WHOLE } from './rows.ts'
import type { AssetStore } from './store.ts'

/** An engine copies a value several times on its way to the disk, which is cheap only while the copies are small. */
const ASSET_PART_BYTES = 1 * MiB
const STORED = 'FROM asset_parts WHERE part = 0 AND hash IN'

/**
 * Assets by hash. One is kept while it has an owner in `job_assets`, or a reservation. An owner is the key of a job,
 * or the negated key of a deployment.
 */
export class AssetTables implements AssetStore {
  protected readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  reserveAssets(hashes: string[]): Promise<string[]> {
    return this.db.write((tx) => reserve(tx, hashes))
  }

  addAssets(assets: Map<string, Uint8Array>): Promise<void> {
    return this.db.write(async (tx) => {
      for (const [hash, body] of assets) await addAsset(tx, hash, body)
      await reserve(tx, [...assets.keys()])
    })
  }

  async sweepAssets(atMs: number): Promise<void> {
    await this.db.write(async (tx) => {
      await tx.run(
        `DELETE FROM asset_parts WHERE hash IN (SELECT hash FROM reservations WHERE expires_at <= ?)
         AND NOT EXISTS (SELECT 1 FROM job_assets WHERE hash = asset_parts.hash)`,
        atMs,
      )
      await tx.run('DELETE FROM reservations WHERE expires_at <= ?', atMs)
    })
    await this.db.reclaim()
  }

  async readAsset(hash: string): Promise<Uint8Array | undefined> {
    const [last] = await this.db.all<{ part: number }>(
      'SELECT part FROM asset_parts WHERE hash = ? ORDER BY part DESC LIMIT 1',
      hash,
    )
    if (!last) return undefined
    const parts: Uint8Array[] = []
    for (let part = 0; part <= last.part; part++) {
      const body = await this.body('asset_parts WHERE hash = ? AND part = ?', hash, part)
      // Its last job has been deleted meanwhile.
      if (!body) return undefined
      parts.push(body)
    }
    return concat(parts)
  }

  /** Read in parts, because PostgreSQL's client takes a blob as hex, and the largest would not fit in a string. */
  protected async body(from: string, ...keys: Parameter[]): Promise<Uint8Array | undefined> {
    const step = this.db.shared ? 2 ** 26 : 2 ** 30
    const parts: Uint8Array[] = []
    do {
      const sql = `SELECT substr(body, ${1 + parts.length * step}, ${step}) AS body FROM ${from}`
      const [row] = (await this.db.all(sql, ...keys)).map(withBytes)
      if (!row) return undefined
      parts.push(row.body)
    } while (parts.at(-1)?.length === step)
    return concat(parts)
  }
}

export async function addAsset(tx: Sql, hash: string, body: Uint8Array): Promise<void> {
  if ((await tx.all('SELECT 1 FROM asset_parts WHERE hash = ? AND part = 0', hash)).length > 0) return
  for (let part = 0; part === 0 || part * ASSET_PART_BYTES < body.length; part++) {
    const bytes = body.subarray(part * ASSET_PART_BYTES, (part + 1) * ASSET_PART_BYTES)
    await tx.run('INSERT INTO asset_parts VALUES (?, ?, ?)', hash, part, bytes)
  }
}

/** Gives stored assets an owner. */
export async function ownAssets(tx: Sql, owner: number, hashes: string[]): Promise<void> {
  for (const [values, list] of inLists(hashes))
    await tx.run(
      `INSERT INTO job_assets SELECT ${WHOLE}, hash ${STORED} (${values}) ON CONFLICT DO NOTHING`,
      owner,
      ...list,
    )
}

/** Deletes those of an owner's assets that nothing else keeps. */
export async function disownAssets(tx: Sql, owner: number): Promise<void> {
  await tx.run(
    `DELETE FROM asset_parts WHERE hash IN (SELECT hash FROM job_assets WHERE job = ?1)
     AND NOT EXISTS (SELECT 1 FROM job_assets WHERE hash = asset_parts.hash AND job <> ?1)
     AND NOT EXISTS (SELECT 1 FROM reservations WHERE hash = asset_parts.hash)`,
    owner,
  )
  await tx.run('DELETE FROM job_assets WHERE job = ?', owner)
}

async function reserve(tx: Transaction, hashes: string[]): Promise<string[]> {
  const missing = new Set(hashes)
  for (const [values, list] of inLists(hashes)) {
    const sql = `INSERT INTO reservations SELECT hash, ${WHOLE} ${STORED} (${values})
      ON CONFLICT (hash) DO UPDATE SET expires_at = excluded.expires_at RETURNING hash`
    for (const { hash } of await tx.all<{ hash: string }>(sql, tx.nowMs + LIMITS.reservationMs, ...list))
      missing.delete(hash)
  }
  return [...missing]
}

function inLists(hashes: string[]): ReturnType<typeof inGroups> {
  return inGroups(
    hashes.map((hash) => [hash]),
    '?',
  )
}
