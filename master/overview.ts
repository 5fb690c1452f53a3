import type { Handlers } from '../shared/protocol/messages.ts'
import type { Engine } from './engine.ts'

/** Rates move even when nothing happens, so an overview is never held back for longer than this. */
const REFRESH_MS = 1000
const ENDED_JOBS = 20
const MOST_JOBS = 100

/** What the dashboard asks: the whole picture, as soon as there is news, and the removal of a worker. */
export function overviewRequests({ jobs, roster, log, throughput, project, joinUrl }: Engine): Handlers {
  return {
    overview: async ({ version }, { signal }) => {
      await log.newsSince(version, REFRESH_MS, signal)
      const current = log.version
      const listed = (await jobs.list(ENDED_JOBS)).reverse()
      const runningFirst = listed.sort((a, b) => Number(b.state === 'running') - Number(a.state === 'running'))
      return {
        version: current,
        nowMs: Date.now(),
        title: project.title,
        joinUrl: joinUrl(),
        jobs: runningFirst.slice(0, MOST_JOBS).map((info) => ({ ...info, errors: jobs.recentErrors(info) })),
        workers: roster.list(),
        throughput: throughput.series(),
        lanes: roster.lanes(),
      }
    },
    remove: ({ worker }) => {
      roster.remove(worker)
      return {}
    },
  }
}
