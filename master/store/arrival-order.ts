/**
 * On PostgreSQL, masters commit results side by side, so a later `seq` can become visible before an earlier one. A reader
 * in the order of arrival must not pass over that. Each writer therefore holds a shared advisory lock, which waits for
 * nothing, on a key that says where the sequence stood when it began. Readers stop at the lowest such mark.
 */
import type { Sql } from './database.ts'

/** The key has the job in its top 15 bits, and the mark in the other 48. */
const JOB_BITS = 'CAST(? AS BIGINT) % 32768'

/** Call it in a transaction, before its first insert into `results`. */
export function markArrival(tx: Sql, job: number): Promise<void> {
  return tx.run(`SELECT pg_advisory_xact_lock_shared(((${JOB_BITS}) << 48) + last_value - 1) FROM results_seq_seq`, job)
}

/** No result of `job` up to this `seq` is still to appear. */
export async function arrivalHorizon(db: Pick<Sql, 'all'>, job: number): Promise<number> {
  // In this order: whoever drew a number before the first statement held a mark by the second.
  const [drawn] = await db.all<{ seq: number }>('SELECT last_value AS seq FROM results_seq_seq')
  const [lowest] = await db.all<{ seq: number | null }>(
    `SELECT min(((classid::bigint & 65535) << 32) + objid::bigint) AS seq FROM pg_locks
     WHERE locktype = 'advisory' AND mode = 'ShareLock' AND objsubid = 1 AND classid::bigint >> 16 = ${JOB_BITS}
     AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
    job,
  )
  return Math.min(Number(drawn?.seq), lowest?.seq ?? Number.POSITIVE_INFINITY)
}
