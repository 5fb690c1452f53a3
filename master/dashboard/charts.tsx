import { LRUCache } from 'lru-cache'
import type { JSX } from 'preact'
import { formatRate } from '../../shared/display/format.ts'
import { chartShape } from '../../shared/display/shapes.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Overview } from './feed.ts'

let lastHue = 30

function nextHue(): number {
  lastHue = (lastHue + 137.5) % 360
  return lastHue
}

/** Each new job is a golden angle on from the one before, and keeps its colour from one picture to the next. */
const hues = new LRUCache<string, number>({ max: 1000, memoMethod: () => nextHue() })

export function jobColour(id: string): string {
  return `hsl(${hues.memo(id)} 55% 52%)`
}

export function Throughput({ series }: { series: number[] }): JSX.Element {
  const shape = chartShape(series)
  return (
    <section class="card">
      <div class="row">
        <h2>Throughput</h2>
        <span class="soft">last 2 minutes, peak {formatRate(shape.peak)}</span>
      </div>
      <svg class="chart tall" viewBox="0 0 100 100" preserveAspectRatio="none" role="img">
        <title>Results a second</title>
        <path class="area" d={shape.area} />
        <path class="line" d={shape.line} />
      </svg>
    </section>
  )
}

export function Timeline({ overview: { lanes, nowMs, jobs, workers } }: { overview: Overview }): JSX.Element {
  const x = (atMs: number): number => Math.max(0, 100 - (100 * (nowMs - atMs)) / LIMITS.timelineMs)
  const names = new Map(jobs.map(({ id, name }) => [id, name]))
  const some = lanes.length > 0 && lanes.length < workers.length
  return (
    <section class="card wide">
      <div class="row">
        <h2>Timeline</h2>
        <span class="soft">last minute{some && `, ${lanes.length} of the workers`}</span>
      </div>
      {lanes.length === 0 && <p class="soft">Nothing has run in the last minute.</p>}
      {lanes.map(({ id, name, stints }) => {
        const shown = stints.filter(({ toMs }) => x(toMs) > 0)
        // Jobs that share a worker each get a stripe of its lane.
        const stripes = [...new Set(shown.map(({ job }) => job))].sort()
        const count = Math.min(stripes.length, 4)
        return (
          <div key={id} class="lane">
            <bdi class="cut soft">{name}</bdi>
            <svg viewBox={`0 0 100 ${count || 1}`} preserveAspectRatio="none" role="img">
              <title>{`${name} ran ${stripes.map((job) => names.get(job) ?? job).join(', ')}`}</title>
              {shown.map(({ job, fromMs, toMs }) => (
                <rect
                  key={`${job} ${fromMs}`}
                  x={x(fromMs)}
                  y={stripes.indexOf(job) % count}
                  width={Math.max(0.2, x(toMs) - x(fromMs))}
                  height={1}
                  fill={jobColour(job)}
                />
              ))}
            </svg>
          </div>
        )
      })}
    </section>
  )
}
