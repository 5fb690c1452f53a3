import type { JSX } from 'preact'
import { useState } from 'preact/hooks'
import { formatCount, formatRate, formatTransport } from '../../shared/display/format.ts'
import type { WorkerInfo } from '../../shared/protocol/records.ts'
import type { Feed } from './feed.ts'

/** Only one page of workers is in the document, which is what keeps a thousand of them smooth. */
const PAGE = 25

export function Workers({ workers, feed }: { workers: WorkerInfo[]; feed: Feed }): JSX.Element {
  const [filter, setFilter] = useState('')
  const [wantedPage, setPage] = useState(0)
  const words = filter.toLowerCase()
  const matching = workers.filter(({ id, name, kind, transport, tags }) =>
    `${id} ${name} ${kind} ${transport} ${tags.join(' ')}`.toLowerCase().includes(words),
  )
  const pages = Math.ceil(matching.length / PAGE)
  const page = Math.max(0, Math.min(wantedPage, pages - 1))
  return (
    <section class="card wide">
      <div class="row">
        <h2>Workers</h2>
        <input
          type="search"
          aria-label="Filter workers"
          placeholder="Filter"
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
      </div>
      {matching.length === 0 ? (
        <p class="soft">{workers.length === 0 ? 'None yet. Send someone the join link.' : 'None matches.'}</p>
      ) : (
        <div class="scroll">
          <table>
            <thead>
              <tr>
                {['Name', 'Kind', 'Transport', 'Trust', 'Slots', 'Round trip', 'Rate', 'Results'].map((heading) => (
                  <th key={heading} scope="col">
                    {heading}
                  </th>
                ))}
                <th scope="col">
                  <span class="unseen">Actions</span>
                </th>
              </tr>
            </thead>
            <tbody>
              {matching.slice(page * PAGE, (page + 1) * PAGE).map((worker) => (
                <WorkerRow key={worker.id} worker={worker} feed={feed} />
              ))}
            </tbody>
          </table>
        </div>
      )}
      {pages > 1 && (
        <div class="actions">
          <span class="soft">
            Page {page + 1} of {pages}
          </span>
          <button type="button" disabled={page === 0} onClick={() => setPage(page - 1)}>
            Previous
          </button>
          <button type="button" disabled={page === pages - 1} onClick={() => setPage(page + 1)}>
            Next
          </button>
        </div>
      )}
      {feed.overview?.banned.map(({ id, name }) => (
        <div key={id} class="actions">
          <span class="soft cut">
            <bdi>{name}</bdi> is banned for a wrong result.
          </span>
          <button type="button" aria-label={`Pardon ${name}`} onClick={() => feed.act('pardon', { volunteer: id })}>
            Pardon
          </button>
        </div>
      ))}
    </section>
  )
}

function WorkerRow({ worker, feed }: { worker: WorkerInfo; feed: Feed }): JSX.Element {
  const { id, name, kind, transport, slots, rttMs, rate, done } = worker
  return (
    <tr>
      <th scope="row" class="cut">
        <bdi>{name}</bdi>
      </th>
      <td>{kind === 'node' ? 'Node' : 'Browser'}</td>
      <td>{formatTransport(transport)}</td>
      <td>{worker.trust}</td>
      <td>{slots}</td>
      <td>{rttMs.toFixed(rttMs < 10 ? 1 : 0)} ms</td>
      <td>{formatRate(rate)}</td>
      <td>{formatCount(done)}</td>
      <td>
        <button type="button" aria-label={`Remove ${name}`} onClick={() => feed.act('remove', { worker: id })}>
          Remove
        </button>
      </td>
    </tr>
  )
}
