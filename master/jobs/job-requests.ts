import { concat, NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import type { Handlers, Params, Reply } from '../../shared/protocol/messages.ts'
import type { JobPolicy } from '../../shared/protocol/records.ts'
import { scanPack } from '../../shared/values/scan.ts'
import type { Store } from '../store/store.ts'
import type { JobRun } from './job-run.ts'
import type { Jobs } from './jobs.ts'

const READ_BYTES = 1 * MiB

/**
 * What a script may ask about jobs. Whatever streams is a request that waits for news, with the asker's place in
 * it. So a slow reader queues nothing on the master, and any request can be sent again after a reconnect.
 */
export function jobRequests(jobs: Jobs, store: Store, verify: JobPolicy['verify']): Handlers {
  return {
    submit: async (submission) => {
      await jobs.submit(submission, verify)
      return {}
    },
    feed: async (feed) => {
      await (await jobs.get(feed.job)).feed(feed)
      return {}
    },
    demand: async ({ job, fed }, { signal }) => {
      const run = await jobs.get(job)
      await run.changes.until(() => !run.live || run.room(fed) > 0, signal)
      if (run.live || run.record.state === 'done') return { count: run.room(fed) }
      throw run.halted ?? new ManyhandsError('cancelled', `Job "${job}" has ended.`)
    },
    read: async (params, { signal }) => {
      const run = await jobs.get(params.job)
      for (;;) {
        const { live, record } = run
        const stored = record.done + record.recalled
        const reply = await readOnce(store, run, params)
        if (reply.spans.length === 0 && run.halted) throw run.halted
        if (reply.spans.length > 0 || !live) return reply
        await run.changes.until(() => !run.live || record.done + record.recalled !== stored, signal)
      }
    },
    watch: async ({ job, version, logCursor }, { signal }) => {
      const run = jobs.pool(job) ?? (await jobs.get(job))
      await run.changes.until(() => !run.live || run.version !== version, signal)
      if (run.halted) throw run.halted
      const encoded = run.record.error?.encoded
      return {
        info: run.info(),
        version: run.version,
        logs: run.log.since(logCursor),
        logCursor: run.log.cursor,
        failure: encoded === undefined ? undefined : Buffer.from(encoded, 'base64'),
      }
    },
    cancel: async ({ job }) => {
      await (jobs.pool(job) ?? (await jobs.get(job))).end('cancelled')
      return {}
    },
    delete: async ({ job }) => {
      await (jobs.pool(job)?.end('cancelled') ?? jobs.delete(job))
      return {}
    },
    jobs: async () => ({ jobs: await jobs.list() }),
  }
}

async function readOnce(
  store: Store,
  { record, live }: JobRun,
  { order, cursor }: Params<'read'>,
): Promise<Reply<'read'>> {
  const chunks = await (order === 'input'
    ? store.resultsFrom(record.key, cursor, READ_BYTES)
    : store.resultsAfter(record.key, cursor, READ_BYTES, !live))
  const [first] = chunks
  const last = chunks.at(-1)
  if (!first || !last) return { spans: [], cursor, body: NO_BYTES }
  const next = order === 'input' ? last.start + last.count : last.seq
  if (order === 'input' && first.start < cursor) {
    const pack = scanPack(first.body, first.count).slice(cursor - first.start, first.count)
    chunks[0] = { ...first, start: cursor, count: pack.count, body: pack.bytes }
  }
  const spans = chunks.map(({ start, count }) => ({ start, count }))
  return { spans, cursor: next, body: concat(chunks.map(({ body }) => body)) }
}
