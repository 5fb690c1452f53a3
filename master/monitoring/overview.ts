import type { Meter } from '../../shared/meter.ts'
import type { Handlers, Params, Reply } from '../../shared/protocol/messages.ts'
import type { InputFailure, JobInfo, Lane, WorkerInfo } from '../../shared/protocol/records.ts'
import type { ServiceInfo } from '../../shared/services/types.ts'
import type { Store } from '../store/store.ts'
import type { Log } from './log.ts'

export interface OverviewParts {
  title: string
  joinUrl(): string
  /** Whether some site may frame the donate card. */
  hasCard: boolean
  jobs: { list(ended: number): Promise<JobInfo[]>; recentErrors(job: JobInfo): InputFailure[] }
  roster: {
    list(): WorkerInfo[]
    lanes(): Lane[]
    get(worker: string): unknown
    remove(worker: string): void
    pardon(volunteer: string): Promise<void>
  }
  services: { list(): ServiceInfo[] }
  store: Pick<Store, 'bannedVolunteers'>
  log: Pick<Log, 'changes' | 'version'>
  throughput: Pick<Meter, 'series'>
  /** The other masters on a shared store, each of which knows its own workers. */
  siblings: { ask<T extends 'workers' | 'remove'>(type: T, params: Params<T>): Promise<Reply<T>[]> } | undefined
}

/** Rates move even when nothing happens, so an overview is never held back for longer than this. */
const REFRESH_MS = 1000
const ENDED_JOBS = 20
const MOST_JOBS = 100
const MOST_BANNED = 20

/** What the dashboard asks: the whole picture, as soon as there is news, and its actions on workers. */
export function overviewRequests(parts: OverviewParts): Handlers {
  const { title, joinUrl, hasCard, jobs, roster, services, store, log, throughput, siblings } = parts
  const workers = async (own?: boolean): Promise<WorkerInfo[]> => {
    const theirs = own ? [] : ((await siblings?.ask('workers', { own: true })) ?? [])
    return [...roster.list(), ...theirs.flatMap((reply) => reply.workers)]
  }
  return {
    overview: async ({ version }, { signal }) => {
      await log.changes.within(REFRESH_MS, () => log.version !== version, signal)
      const current = log.version
      const listed = (await jobs.list(ENDED_JOBS)).reverse()
      const runningFirst = listed.sort((a, b) => Number(b.state === 'running') - Number(a.state === 'running'))
      return {
        version: current,
        nowMs: Date.now(),
        title,
        joinUrl: joinUrl(),
        hasCard,
        jobs: runningFirst.slice(0, MOST_JOBS).map((info) => ({ ...info, errors: jobs.recentErrors(info) })),
        workers: await workers(),
        throughput: throughput.series(),
        lanes: roster.lanes(),
        services: services.list().map(({ nodes, ...service }) => ({
          ...service,
          nodes: nodes.length,
          open: nodes.filter(({ breaker }) => breaker !== 'closed').length,
          active: nodes.reduce((sum, { active }) => sum + active, 0),
        })),
        banned: (await store.bannedVolunteers(MOST_BANNED)).map(({ id, name }) => ({ id, name })),
      }
    },
    pardon: async ({ volunteer }) => {
      await roster.pardon(volunteer)
      return {}
    },
    workers: async ({ own }) => ({ workers: await workers(own) }),
    remove: async ({ worker, own }) => {
      const elsewhere = own || roster.get(worker) ? undefined : await siblings?.ask('remove', { worker, own: true })
      if (!elsewhere?.length) roster.remove(worker)
      return {}
    },
  }
}
