import { LIMITS } from '../../shared/limits.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { LogLine, Stream } from '../../shared/protocol/records.ts'
import { disownAssets, ownAssets } from './asset-tables.ts'
import { type Parameter, type Transaction, withBytes } from './database.ts'
import { ResultTables } from './result-tables.ts'
import type { Deployment, MasterRecord, Store, StreamEntry, VolunteerRecord } from './store.ts'

/** The store, on either engine. */
export class SqlStore extends ResultTables implements Store {
  readonly durable: boolean = this.db.durable
  readonly shared: boolean = this.db.shared

  setting(name: string, initial: string): Promise<string> {
    return this.db.write(async (tx) => {
      await tx.run('INSERT INTO settings VALUES (?, ?) ON CONFLICT DO NOTHING', name, initial)
      return String((await tx.all('SELECT value FROM settings WHERE name = ?', name))[0]?.value)
    })
  }

  saveSetting(name: string, value: string): Promise<void> {
    return this.#run('INSERT INTO settings VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2', [name, value])
  }

  saveStreak(id: string, streak: number): Promise<void> {
    return this.#run('UPDATE volunteers SET streak = ? WHERE id = ? AND banned = 0', [streak, id], true)
  }

  setBanned(id: string, banned: boolean): Promise<void> {
    const sql = `UPDATE volunteers SET banned = ?1, credit = 0, work_ms = 0, streak = 0, seen_at = ?2
      WHERE id = ?3 AND banned <> ?1`
    return this.#run(sql, [Number(banned), Date.now(), id])
  }

  bannedVolunteers(count: number): Promise<VolunteerRecord[]> {
    return this.#volunteers('WHERE banned = 1 ORDER BY seen_at DESC LIMIT ?', count)
  }

  trimVolunteers(): Promise<void> {
    const sql = `DELETE FROM volunteers WHERE id IN
      (SELECT id FROM volunteers ORDER BY (banned = 1 OR credit > 0) DESC, seen_at DESC LIMIT ? OFFSET ?)`
    return this.#run(sql, [2 ** 31, LIMITS.volunteers], true)
  }

  saveVolunteer(id: string, name: string): Promise<void> {
    const sql = `INSERT INTO volunteers (id, name, seen_at) VALUES (?1, ?2, ?3)
      ON CONFLICT (id) DO UPDATE SET name = ?2, seen_at = ?3`
    return this.#run(sql, [id, name, Date.now()], true)
  }

  async findVolunteer(id: string): Promise<VolunteerRecord | undefined> {
    return (await this.#volunteers('WHERE id = ?', id))[0]
  }

  topVolunteers(count: number): Promise<VolunteerRecord[]> {
    return this.#volunteers('WHERE credit > 0 ORDER BY work_ms DESC, credit DESC LIMIT ?', count)
  }

  saveDeployment(deployment: Omit<Deployment, 'key'>, body: Uint8Array, uploaded: string[] = []): Promise<void> {
    const { name, methods, code, files = null, edition = FIRST_EDITION } = deployment
    return this.db.write(async (tx) => {
      await removeDeployment(tx, name)
      const [saved] = await tx.all(
        'INSERT INTO deployments (name, methods, code, files, edition, body) VALUES (?, ?, ?, ?, ?, ?) RETURNING key',
        ...[name, JSON.stringify(methods), code, files, edition, body],
      )
      await ownAssets(tx, -Number(saved?.key), uploaded)
    })
  }

  deleteDeployment(name: string): Promise<boolean> {
    return this.db.write((tx) => removeDeployment(tx, name))
  }

  async listDeployments(): Promise<Deployment[]> {
    const rows = await this.db.all<Deployment>('SELECT key, name, methods, code, files, edition FROM deployments')
    return rows.map((row) => ({ ...row, methods: JSON.parse(String(row.methods)), files: row.files ?? undefined }))
  }

  readDeployment(key: number): Promise<Uint8Array | undefined> {
    return this.body('deployments WHERE key = ?', key)
  }

  addLog(line: LogLine): Promise<void> {
    return this.#append('logs', '(job, line) VALUES (?, ?)', line.job ?? null, JSON.stringify(line))
  }

  async logCursor(last: number, job?: string): Promise<number> {
    const sql = 'SELECT seq FROM logs WHERE job = ?1 OR ?1 IS NULL ORDER BY seq DESC LIMIT 1 OFFSET ?2'
    return (await this.db.all<{ seq: number }>(sql, job ?? null, last))[0]?.seq ?? 0
  }

  async readLogs(after: number, limit: number, job?: string): ReturnType<Store['readLogs']> {
    const sql = 'SELECT seq, line FROM logs WHERE seq > ?1 AND (job = ?2 OR ?2 IS NULL) ORDER BY seq LIMIT ?3'
    const rows = await this.db.all<{ seq: number; line: string }>(sql, after, job ?? null, limit)
    return { lines: rows.map(({ line }) => JSON.parse(line)), cursor: rows.at(-1)?.seq ?? after }
  }

  addEntry(stream: Stream, topic: string, body: Uint8Array): Promise<void> {
    return this.#append(stream, '(topic, body) VALUES (?, ?)', topic, body)
  }

  streamEnd(stream: Stream): Promise<number> {
    return this.db.write(async (tx) => Number((await tx.all(`SELECT max(seq) AS seq FROM ${stream}`))[0]?.seq ?? 0))
  }

  async readEntries(stream: Stream, after: number, topic?: string): Promise<StreamEntry[]> {
    const sql = `SELECT seq, topic, body FROM ${stream} WHERE seq > ?1 AND (topic = ?2 OR ?2 IS NULL) ORDER BY seq LIMIT 128`
    return (await this.db.all<StreamEntry>(sql, after, topic ?? null)).map(withBytes)
  }

  acquire(name: string, holder: string, leaseMs: number): Promise<number | undefined> {
    return this.db.write(async (tx) => {
      await tx.run('DELETE FROM locks WHERE expires_at <= ? OR name = ? AND holder = ?', tx.nowMs, name, holder)
      const sql = 'INSERT INTO locks (name, holder, expires_at) VALUES (?, ?, ?) ON CONFLICT DO NOTHING RETURNING fence'
      return (await tx.all<{ fence: number }>(sql, name, holder, tx.nowMs + leaseMs))[0]?.fence
    })
  }

  renew(name: string, holder: string, leaseMs: number): Promise<boolean> {
    const sql = 'UPDATE locks SET expires_at = ? WHERE name = ? AND holder = ? AND expires_at > ? RETURNING fence'
    return this.#changes(sql, ({ nowMs }) => [nowMs + leaseMs, name, holder, nowMs])
  }

  release(name: string, holder: string): Promise<void> {
    return this.#run('DELETE FROM locks WHERE name = ? AND holder = ?', [name, holder])
  }

  renewMaster(master: MasterRecord, leaseMs: number): Promise<MasterRecord[]> {
    return this.db.write(async (tx) => {
      await tx.run('DELETE FROM masters WHERE id = ? OR expires_at <= ?', master.id, tx.nowMs)
      if (leaseMs > 0)
        await tx.run('INSERT INTO masters VALUES (?, ?, ?)', master.id, JSON.stringify(master), tx.nowMs + leaseMs)
      const rows = await tx.all<{ record: string }>('SELECT record FROM masters WHERE id <> ? ORDER BY id', master.id)
      return rows.map(({ record }) => JSON.parse(record))
    })
  }

  close(): Promise<void> {
    return this.db.close()
  }

  #run(sql: string, parameters: Parameter[], canWait = false): Promise<void> {
    return this.db.write((tx) => tx.run(sql, ...parameters), canWait)
  }

  #changes(sql: string, parameters: (tx: Transaction) => Parameter[]): Promise<boolean> {
    return this.db.write(async (tx) => (await tx.all(sql, ...parameters(tx))).length > 0)
  }

  #append(table: string, values: string, ...parameters: Parameter[]): Promise<void> {
    return this.db.write(async (tx) => {
      const [added] = await tx.all(`INSERT INTO ${table} ${values} RETURNING seq`, ...parameters)
      await tx.run(`DELETE FROM ${table} WHERE seq <= ?`, Number(added?.seq) - LIMITS.logLines)
    })
  }

  async #volunteers(where: string, parameter: Parameter): Promise<VolunteerRecord[]> {
    const sql = `SELECT id, name, credit, work_ms AS "workMs", streak, banned FROM volunteers ${where}`
    return (await this.db.all<VolunteerRecord>(sql, parameter)).map((row) => ({ ...row, banned: Boolean(row.banned) }))
  }
}

async function removeDeployment(tx: Transaction, name: string): Promise<boolean> {
  const [removed] = await tx.all<{ key: number }>('DELETE FROM deployments WHERE name = ? RETURNING key', name)
  if (removed) await disownAssets(tx, -removed.key)
  return removed !== undefined
}
