import { Counter, Gauge, Registry } from 'prom-client'
import type { Meter } from '../../shared/meter.ts'
import type { WorkerInfo } from '../../shared/protocol/records.ts'
import type { MethodStats } from '../../shared/services/method-stats.ts'
import type { Log } from './log.ts'

export interface Measured {
  roster: { list(): WorkerInfo[] }
  jobs: { running: Iterable<{ record: { fed: number; done: number } }> }
  throughput: Pick<Meter, 'total'>
  log: Pick<Log, 'eventCounts'>
  services: { router: { stats: MethodStats } }
}

/** The master's figures at this moment, in Prometheus's text format. */
export function renderMetrics({ roster, jobs, throughput, log, services }: Measured): Promise<string> {
  const registers = [new Registry()] as [Registry]
  const gauge = (name: string, help: string, labelNames: string[] = []): Gauge =>
    new Gauge({ name: `manyhands_${name}`, help, labelNames, registers })
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name: `manyhands_${name}_total`, help, labelNames, registers })

  const workers = gauge('workers', 'Connected workers.', ['kind', 'transport'])
  const slots = gauge('slots', 'Slots that connected workers lend.')
  for (const { kind, transport, slots: lent } of roster.list()) {
    workers.inc({ kind, transport })
    slots.inc(lent)
  }
  const running = gauge('jobs_running', 'Jobs that have not ended.')
  const pending = gauge('inputs_pending', 'Stored inputs of running jobs that have no result yet.')
  for (const { record } of jobs.running) {
    running.inc()
    pending.inc(record.fed - record.done)
  }
  counter('results', 'Results accepted since the master started.').inc(throughput.total)
  const events = counter('events', 'Events since the master started.', ['event'])
  for (const [event, count] of log.eventCounts) events.inc({ event }, count)
  const calls = counter('calls', 'Calls since the master started.', ['method'])
  const errors = counter('call_errors', 'Calls that failed.', ['method'])
  const seconds = counter('call_seconds', 'The time that calls took.', ['method'])
  for (const [method, figures] of services.router.stats.figures) {
    calls.inc({ method }, figures.calls)
    errors.inc({ method }, figures.errors)
    seconds.inc({ method }, figures.totalMs / 1000)
  }
  const memory = { name: 'process_resident_memory_bytes', help: "The master's resident memory.", registers }
  new Gauge(memory).set(process.memoryUsage.rss())
  return registers[0].metrics()
}
