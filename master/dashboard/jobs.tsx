import type { JSX } from 'preact'
import { formatDuration, formatProgress, formatRate, timeLeft } from '../../shared/display/format.ts'
import { plural } from '../../shared/text.ts'
import { jobColour } from './charts.tsx'
import type { Feed, Overview } from './feed.ts'

type Job = Overview['jobs'][number]

export function Jobs({ jobs, feed }: { jobs: Job[]; feed: Feed }): JSX.Element {
  return (
    <section class="card wide">
      <h2>Jobs</h2>
      {jobs.length === 0 && (
        <p class="soft">
          None yet. Submit one from a script, or with <code>manyhands run</code>.
        </p>
      )}
      {jobs.map((job) => (
        <JobRow key={job.id} job={job} feed={feed} />
      ))}
    </section>
  )
}

function pace(job: Job): string {
  if (job.endedAt !== undefined) return `after ${formatDuration(job.endedAt - job.createdAt)}`
  const left = timeLeft(job)
  return job.waiting ?? `${formatRate(job.rate)}${left ? `, ${left} left` : ''}`
}

function JobRow({ job, feed }: { job: Job; feed: Feed }): JSX.Element {
  const { id, name, state, done, total, failed, errors } = job
  return (
    <article class="job" aria-label={`${name} (${id})`}>
      <div class="title">
        <span class="swatch" style={{ background: jobColour(id) }} />
        <h3 class="cut">{name}</h3>
        <code class="soft cut">{id}</code>
        <span class={`badge ${state}`}>{state}</span>
      </div>
      <div class="pace">
        <progress aria-label="Progress" {...(total !== undefined && { max: total || 1, value: total ? done : 1 })} />
        <div class="row soft">
          <span>{formatProgress(job)}</span>
          <span>{pace(job)}</span>
        </div>
      </div>
      <form class="actions" method="post" action="download">
        <input type="hidden" name="token" value={feed.token} />
        <input type="hidden" name="job" value={id} />
        {state === 'running' ? (
          <button type="button" onClick={() => feed.act('cancel', { job: id })}>
            Cancel
          </button>
        ) : (
          <button
            type="button"
            onClick={() => confirm(`Delete ${name} and its results?`) && feed.act('delete', { job: id })}
          >
            Delete
          </button>
        )}
        <button type="submit" disabled={done === 0}>
          Download results
        </button>
      </form>
      {(errors.length > 0 || failed > 0) && (
        <details open={state === 'failed'}>
          <summary>{plural(failed || errors.length, 'error')}</summary>
          {errors.map(({ index, name, message, stack }) => (
            <pre key={index} class="problem">{`Input ${index}: ${name}: ${message}\n${stack}`}</pre>
          ))}
        </details>
      )}
    </article>
  )
}
