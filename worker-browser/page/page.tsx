import type { JSX } from 'preact'
import type { Donation } from '../donation.ts'
import { Controls, SettingsCard } from './controls.tsx'
import { Activity, Contribution, Data, Leaderboard } from './feedback.tsx'
import { Invitation, Promises } from './information.tsx'

export function Page({ donation }: { donation: Donation }): JSX.Element {
  const { project, gauges, mode, address, data } = donation
  const begun = mode !== 'off' || gauges.standing !== undefined
  return (
    <>
      <header>
        <p class="brand">manyhands</p>
        <h1>{project?.title ?? 'Lend your cores'}</h1>
        <p class="lead">
          {project?.description || 'Someone has sent you this link to ask for some of your spare computing power.'}
        </p>
        <p class="soft">
          Run by whoever operates {address.base.host}. Start only if you trust where the link came from.
        </p>
      </header>
      <main>
        <div class="column">
          <Controls donation={donation} />
          {begun ? <Activity donation={donation} /> : <Promises />}
          {begun && <Contribution gauges={gauges} />}
        </div>
        <div class="column">
          <SettingsCard donation={donation} />
          {begun && <Leaderboard gauges={gauges} />}
          {(begun || data.cachedBytes > 0) && <Data data={data} />}
          {!donation.obstacle && <Invitation address={address} />}
        </div>
        {begun && <Promises />}
      </main>
    </>
  )
}
