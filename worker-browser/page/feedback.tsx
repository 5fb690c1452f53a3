import type { JSX } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { formatBytes, formatCoreTime, formatCount, formatProgress, formatRate } from '../../shared/display/format.ts'
import { chartShape } from '../../shared/display/shapes.ts'
import type { Picture } from '../../shared/sandbox/preview.ts'
import { plural } from '../../shared/text.ts'
import type { DataUse } from '../data-use.ts'
import type { Donation } from '../donation.ts'
import type { Gauges } from '../gauges.ts'

export function Activity({ donation }: { donation: Donation }): JSX.Element {
  const { gauges, mode, status, heldByBattery, data, previews } = donation
  const lending = status.state === 'joined' && mode !== 'paused' && !heldByBattery && !data.needsConsent
  const job = lending ? gauges.standing?.job : undefined
  return (
    <section class="card">
      <h2>Right now</h2>
      {job ? (
        <div class="field">
          <div class="row">
            <bdi class="cut">{job.name}</bdi>
            <span class="soft amount">{formatProgress(job)}</span>
          </div>
          <progress aria-label="The job's progress" {...(job.total && { max: job.total, value: job.done })} />
        </div>
      ) : (
        <p class="soft">
          {lending ? 'There is no work just now. It starts by itself when some comes.' : 'Nothing is running.'}
        </p>
      )}
      {previews.pictures.length > 0 && (
        <div class="previews" role="img" aria-label="The latest pictures that your device has computed">
          {previews.pictures.map((picture, place) => (
            <Preview key={place} picture={picture} />
          ))}
        </div>
      )}
      {gauges.load.length > 0 && (
        <ul class="cores">
          {gauges.load.map((load, i) => (
            <li key={i} class="field">
              <div class="row soft">
                <span>Core {i + 1}</span>
                <span>{Math.round(100 * load)}%</span>
              </div>
              <progress aria-label={`Load of core ${i + 1}`} value={load} />
            </li>
          ))}
        </ul>
      )}
    </section>
  )
}

function Preview({ picture }: { picture: Picture }): JSX.Element {
  const canvas = useRef<HTMLCanvasElement>(null)
  const { width, height, data } = picture
  useEffect(
    () =>
      canvas.current?.getContext('2d')?.putImageData(new ImageData(new Uint8ClampedArray(data), width, height), 0, 0),
    [picture],
  )
  return <canvas ref={canvas} width={width} height={height} />
}

export function Data({ data }: { data: DataUse }): JSX.Element {
  return (
    <section class="card">
      <h2>Your data</h2>
      <p>
        <span id="data-used">{formatBytes(data.usedBytes)}</span> <span class="soft">used on this visit</span>
      </p>
      <div class="row">
        <p>
          <span id="cached">{formatBytes(data.cachedBytes)}</span> <span class="soft">kept, to spare downloads</span>
        </p>
        <button type="button" onClick={() => data.clearCache()}>
          Clear cache
        </button>
      </div>
    </section>
  )
}

export function Contribution({ gauges }: { gauges: Gauges }): JSX.Element {
  const series = gauges.results.series()
  const { line, area, peak } = chartShape(series)
  const credit = gauges.standing?.credit ?? 0
  return (
    <section class="card">
      <h2>Your contribution</h2>
      <div class="row">
        <p>
          <span class="figure" id="work">
            {formatCoreTime(gauges.standing?.workMs ?? 0)}
          </span>{' '}
          <span class="soft">
            of core time, in <span id="credit">{formatCount(credit)}</span> {credit === 1 ? 'result' : 'results'}{' '}
            accepted
          </span>
        </p>
        <span class="soft amount">{formatRate(series.slice(-3).reduce((sum, count) => sum + count) / 3)}</span>
      </div>
      <svg class="chart" viewBox="0 0 100 100" preserveAspectRatio="none" role="img">
        <title>Results a second over the last minute, with a peak of {formatCount(peak)}</title>
        <path class="area" d={area} />
        <path class="line" d={line} />
      </svg>
    </section>
  )
}

export function Leaderboard({ gauges: { standing } }: { gauges: Gauges }): JSX.Element {
  return (
    <section class="card">
      <div class="row">
        <h2>Leaderboard</h2>
        {standing && <span class="soft">{plural(standing.workers, 'device')} connected</span>}
      </div>
      {standing?.leaders.length ? (
        <ol class="leaders">
          {standing.leaders.map(({ name, credit, workMs = 0, you }, place) => (
            <li key={place} class={you ? 'you' : ''}>
              <span class="soft">{place + 1}</span>
              <bdi class="cut">{name}</bdi>
              {you && <span class="soft">you</span>}
              <span class="amount">
                {formatCoreTime(workMs)} <span class="soft">· {plural(credit, 'result')}</span>
              </span>
            </li>
          ))}
        </ol>
      ) : (
        <p class="soft">Nobody has a result yet.</p>
      )}
    </section>
  )
}
