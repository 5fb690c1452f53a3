import type { JSX } from 'preact'
import { formatBytes, formatCoreTime } from '../../shared/display/format.ts'
import type { Donation } from '../donation.ts'
import { Controls, Sliders } from './controls.tsx'

/** The page in brief, for a frame on a project's own site. It takes no message and no setting from that site. */
export function Card({ donation }: { donation: Donation }): JSX.Element {
  const { project, address, gauges, data } = donation
  return (
    <main>
      <div>
        <h1 class="cut">{project?.title ?? 'Lend your cores'}</h1>
        <p class="soft">
          Lend your cores to this project, run by whoever operates {address.base.host}.{' '}
          <a href={`./${location.hash.split('&')[0]}`} target="_blank" rel="noreferrer">
            More about it
          </a>
        </p>
      </div>
      <Controls donation={donation} />
      <div class="sliders">
        <Sliders donation={donation} />
      </div>
      {gauges.standing && (
        <p class="soft">
          You have given {formatCoreTime(gauges.standing.workMs ?? 0)} of core time. Data used:{' '}
          {formatBytes(data.usedBytes)}.
        </p>
      )}
    </main>
  )
}
