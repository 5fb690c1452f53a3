/** In a shared store, every input without a result lies in one row of `claims`, which at most one master holds. */
import type { SizedSpan, Span } from '../scheduler/events.ts'
import type { Transaction } from './database.ts'

type Claim = Span & { bytes_each: number }

const MOST_ROWS = 64

export async function addClaim(
  tx: Transaction,
  job: number,
  claim: Claim,
  master: string | null = null,
): Promise<void> {
  const { start, count, bytes_each } = claim
  if (count > 0) await tx.run('INSERT INTO claims VALUES (?, ?, ?, ?, ?)', job, start, count, bytes_each, master)
}

/** Gives `master` up to `wanted` of the first inputs that are nobody's, or whose master's lease has run out. */
export async function takeClaims(tx: Transaction, job: number, master: string, wanted: number): Promise<SizedSpan[]> {
  const free = await tx.all<Claim>(
    `SELECT start, count, bytes_each FROM claims WHERE job = ?1
     AND (master IS NULL OR master <> ?2 AND master NOT IN (SELECT id FROM masters WHERE expires_at > ?3))
     ORDER BY start LIMIT ${MOST_ROWS}`,
    ...[job, master, tx.nowMs],
  )
  const taken: SizedSpan[] = []
  let left = wanted
  for (const claim of free) {
    const { start } = claim
    const count = Math.min(claim.count, left)
    if (count === 0) break
    await tx.run('UPDATE claims SET master = ?, count = ? WHERE job = ? AND start = ?', master, count, job, start)
    await addClaim(tx, job, { ...claim, start: start + count, count: claim.count - count })
    taken.push({ start, count, bytes: count * claim.bytes_each })
    left -= count
  }
  return taken
}

/** The fence: removes `span` from the claims if `master` still holds all of it, and returns whether it did. */
export async function settleClaims(tx: Transaction, job: number, master: string, span: Span): Promise<boolean> {
  const { start } = span
  const end = start + span.count
  const touching = 'FROM claims WHERE job = ? AND master = ? AND start < ? AND start + count > ?'
  const held = await tx.all<Claim>(`SELECT start, count, bytes_each ${touching}`, job, master, end, start)
  const overlap = (claim: Claim): number => Math.min(end, claim.start + claim.count) - Math.max(start, claim.start)
  if (held.reduce((sum, claim) => sum + overlap(claim), 0) < span.count) return false
  await tx.run(`DELETE ${touching}`, job, master, end, start)
  for (const claim of held) {
    await addClaim(tx, job, { ...claim, count: start - claim.start }, master)
    await addClaim(tx, job, { ...claim, start: end, count: claim.start + claim.count - end }, master)
  }
  return true
}
