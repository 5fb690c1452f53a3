import type { JSX } from 'preact'
import { useMemo } from 'preact/hooks'
import { formatClock, formatCount, formatRate } from '../../shared/display/format.ts'
import { qrShape } from '../../shared/display/shapes.ts'
import { Throughput, Timeline } from './charts.tsx'
import type { Feed, Overview } from './feed.ts'
import { Jobs } from './jobs.tsx'
import { Services } from './services.tsx'
import { Workers } from './workers.tsx'

export function Dashboard({ feed }: { feed: Feed }): JSX.Element {
  const { overview, problem, locked } = feed
  const live = overview && !problem
  return (
    <>
      <header class="row">
        <h1 class="cut">
          <span class="brand">manyhands</span> {locked ? 'Dashboard' : overview?.title}
        </h1>
        {!locked && (
          <p role="status" class={`status soft ${live ? 'good' : 'wait'}`}>
            {live ? 'Live' : 'Connecting…'}
          </p>
        )}
      </header>
      <main>
        {problem && (
          <p role="alert" class="problem wide">
            {problem.message}
          </p>
        )}
        {locked && <Unlock />}
        {overview && !locked && (
          <>
            <Totals overview={overview} />
            <Throughput series={overview.throughput} />
            <JoinLink url={overview.joinUrl} />
            {overview.hasCard && <Embed url={overview.joinUrl} />}
            <Jobs jobs={overview.jobs} feed={feed} />
            <Timeline overview={overview} />
            <Workers workers={overview.workers} feed={feed} />
            <Services services={overview.services} />
            <Log lines={feed.lines} />
          </>
        )}
      </main>
    </>
  )
}

function Unlock(): JSX.Element {
  const submit = (event: JSX.TargetedSubmitEvent<HTMLFormElement>): void => {
    event.preventDefault()
    location.hash = `token=${encodeURIComponent(String(new FormData(event.currentTarget).get('token')).trim())}`
  }
  return (
    <form class="card" onSubmit={submit}>
      <label for="token">
        The dashboard needs the master's token. It is in the dashboard link that the master printed.
      </label>
      <div class="row">
        <input id="token" name="token" type="password" class="grow" required />
        <button type="submit" class="primary">
          Open
        </button>
      </div>
    </form>
  )
}

function Totals({ overview: { workers, jobs, throughput } }: { overview: Overview }): JSX.Element {
  const totals = {
    Workers: formatCount(workers.length),
    Slots: formatCount(workers.reduce((sum, { slots }) => sum + slots, 0)),
    'Running jobs': formatCount(jobs.filter(({ state }) => state === 'running').length),
    Results: formatRate(throughput.slice(-3).reduce((sum, count) => sum + count, 0) / 3),
  }
  return (
    <dl class="totals wide">
      {Object.entries(totals).map(([label, figure]) => (
        <div key={label} class="card">
          <dt class="soft">{label}</dt>
          <dd class="figure">{figure}</dd>
        </div>
      ))}
    </dl>
  )
}

function JoinLink({ url }: { url: string }): JSX.Element {
  const code = useMemo(() => qrShape(url), [url])
  return (
    <section class="card">
      <h2>Join link</h2>
      <div class="join">
        <svg class="qr" viewBox={`0 0 ${code.size} ${code.size}`} role="img">
          <title>QR code of the join link</title>
          <path d={code.path} />
        </svg>
        <p>
          <a href={url} target="_blank" rel="noreferrer">
            {url}
          </a>
        </p>
      </div>
    </section>
  )
}

function Embed({ url }: { url: string }): JSX.Element {
  const line = `<iframe src="${url.replace('/#', '/card#')}" title="Lend your cores" width="360" height="380" style="max-width: 100%; border: 0"></iframe>`
  return (
    <section class="card wide">
      <h2>Card for your site</h2>
      <label for="embed" class="soft">
        Paste this line into a page of a site that --embed names. It makes the join key public.
      </label>
      <input id="embed" type="text" readOnly value={line} onFocus={({ currentTarget }) => currentTarget.select()} />
    </section>
  )
}

function Log({ lines }: { lines: Feed['lines'] }): JSX.Element {
  return (
    <section class="card wide">
      <h2>Log</h2>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: a box that scrolls must be within the keyboard's reach */}
      <ol class="log" tabIndex={0} aria-label="Latest lines, newest first">
        {lines.toReversed().map(({ key, at, level, event, worker, service, text }) => (
          <li key={key} class={level}>
            <time>{formatClock(at)}</time>
            <span>
              {!event && worker && <bdi class="source">[{[worker, service].filter(Boolean).join(', ')}] </bdi>}
              {text}
            </span>
          </li>
        ))}
      </ol>
    </section>
  )
}
