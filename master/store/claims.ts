/**
 * In a shared store, every input without a result lies in one row of `claims`, which at most one master holds. A row
 * counts the results that come in under it, and goes when it has them all. It is cut down to its gaps only when it
 * changes hands, so a crowd's results, which come in any order, do not break it into thousands.
 *
 * Only PostgreSQL is shared, so this is in its SQL.
 */
import { unanswered } from '../../shared/spans.ts'
import type { SizedSpan, Span } from '../scheduler/events.ts'
import type { Transaction } from './database.ts'
import { inGroups, WHOLE } from './rows.ts'

type Claim = Span & { bytes_each: number; done?: number; master?: string | null }

const MOST_ROWS = 64
const CLAIMS = 'SELECT start, count, bytes_each, done, master FROM claims'

export async function addClaims(tx: Transaction, job: number, claims: Claim[]): Promise<void> {
  const rows = claims
    .filter(({ count }) => count > 0)
    .map(({ start, count, bytes_each, master = null }) => [job, start, count, bytes_each, master])
  for (const [values, parameters] of inGroups(rows, '?, ?, ?, ?, ?'))
    await tx.run(`INSERT INTO claims (job, start, count, bytes_each, master) ${values}`, ...parameters)
}

/** Gives `master` up to `wanted` of the first inputs that are nobody's, or whose master's lease has run out. */
export async function takeClaims(tx: Transaction, job: number, master: string, wanted: number): Promise<SizedSpan[]> {
  const free = await tx.all<Claim>(
    `${CLAIMS} WHERE job = ?1
     AND (master IS NULL OR master <> ?2 AND master NOT IN (SELECT id FROM masters WHERE expires_at > ?3))
     ORDER BY start LIMIT ${MOST_ROWS} FOR UPDATE`,
    ...[job, master, tx.nowMs],
  )
  const [taken, left]: [Claim[], Claim[]] = [[], []]
  let room = wanted
  for (const claim of free) {
    if (room === 0) break
    for (const gap of await removeClaim(tx, job, claim)) {
      const count = Math.min(gap.count, room)
      if (count > 0) taken.push({ ...gap, count, master })
      left.push({ ...gap, start: gap.start + count, count: gap.count - count, master: null })
      room -= count
    }
  }
  await addClaims(tx, job, [...taken, ...left])
  return taken.map(({ start, count, bytes_each }) => ({ start, count, bytes: count * bytes_each }))
}

/** Waits for the commits that are under way, and leaves no claim that covers a result, so that results can be removed. */
export async function cutClaimsToGaps(tx: Transaction, job: number): Promise<void> {
  for (const claim of await tx.all<Claim>(`${CLAIMS} WHERE job = ? ORDER BY start FOR UPDATE`, job))
    if (claim.done) await addClaims(tx, job, await removeClaim(tx, job, claim))
}

/**
 * The fence: whether `master` still holds all of `spans`, which are in order, and none has a result. If so, it returns
 * the function that counts them. Either way, the claims stay locked until the transaction ends.
 */
export async function holdClaims(
  tx: Transaction,
  job: number,
  master: string,
  spans: Span[],
): Promise<(() => Promise<void>) | undefined> {
  const endOf = (span: Span | undefined): number => (span ? span.start + span.count : 0)
  const held = await tx.all<Claim>(
    `${CLAIMS} WHERE job = ? AND master = ? AND start < ? AND start + count > ? ORDER BY start FOR UPDATE`,
    ...[job, master, endOf(spans.at(-1)), spans[0]?.start ?? 0],
  )
  const gains = new Map<Claim, number>()
  let next = 0
  for (const [i, span] of spans.entries()) {
    if (span.start < endOf(spans[i - 1])) return undefined
    for (let at = span.start; at < endOf(span); ) {
      while (next < held.length && endOf(held[next]) <= at) next++
      const claim = held[next]
      if (!claim || claim.start > at) return undefined
      const end = Math.min(endOf(span), endOf(claim))
      gains.set(claim, (gains.get(claim) ?? claim.done ?? 0) + end - at)
      at = end
    }
  }
  if (await anyAnswered(tx, job, spans)) return undefined
  return async () => {
    const rows = Array.from(gains, ([{ start }, done]) => [start, done])
    for (const [values, parameters] of inGroups(rows, `${WHOLE}, ${WHOLE}`)) {
      const sql = `UPDATE claims SET done = column2 FROM (${values}) AS gains WHERE job = ? AND start = column1`
      await tx.run(sql, ...parameters, job)
    }
    if ([...gains].some(([{ count }, done]) => done === count))
      await tx.run('DELETE FROM claims WHERE job = ? AND master = ? AND done = count', job, master)
  }
}

/** A master that lost a claim and got part of it back may have run the same inputs twice. */
async function anyAnswered(tx: Transaction, job: number, spans: Span[]): Promise<boolean> {
  const rows = spans.map(({ start, count }) => [start, start + count])
  for (const [values, parameters] of inGroups(rows, `${WHOLE}, ${WHOLE}`)) {
    const sql = `SELECT 1 FROM (${values}) AS spans WHERE column1 <
      (SELECT start + count FROM results WHERE job = ? AND start < column2 ORDER BY start DESC LIMIT 1) LIMIT 1`
    if ((await tx.all(sql, ...parameters, job)).length > 0) return true
  }
  return false
}

/** Returns the parts of it that have no result. */
async function removeClaim(tx: Transaction, job: number, claim: Claim): Promise<Claim[]> {
  const { start, count, done } = claim
  await tx.run('DELETE FROM claims WHERE job = ? AND start = ?', job, start)
  // One chunk of results may reach over several claims.
  const sql = `SELECT start, count FROM results WHERE job = ?1 AND start < ?3
    AND start >= (SELECT coalesce(max(start), 0) FROM results WHERE job = ?1 AND start <= ?2) ORDER BY start`
  const results = done ? await tx.all<Span>(sql, job, start, start + count) : []
  return unanswered([{ start, count, bytes: 0 }], results).map((gap) => ({ ...claim, ...gap, done: 0 }))
}
