import type { JSX } from 'preact'
import { formatBytes, formatTransport } from '../../shared/display/format.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Donation } from '../donation.ts'
import { CORES } from '../settings.ts'

/** In another site's frame, only a visitor's own press starts it. */
const IS_FRAMED = window.parent !== window

function describe({ mode, status, heldByBattery, hasClosed, data }: Donation): [tone: string, words: string] {
  if (mode === 'off') return ['', 'Nothing runs until you press Start.']
  if (mode === 'finishing') return ['wait', 'Finishing what is running, then stopping…']
  if (hasClosed) return ['wait', 'The project has closed. Thank you! This page joins again if it comes back.']
  if (status.state === 'waiting') return ['wait', 'The project cannot be reached. Trying again…']
  if (status.state !== 'joined') return ['wait', 'Connecting…']
  const connected = `Connected over ${formatTransport(status.transport)}`
  if (mode === 'paused') return ['wait', `Paused. ${connected}, and computing nothing.`]
  if (data.needsConsent) return ['wait', `Paused to spare your data. ${connected}.`]
  if (heldByBattery) return ['wait', `Paused while on battery. ${connected}.`]
  return ['good', `${connected}${status.transport === 'webrtc' ? '.' : ', since WebRTC could not get through.'}`]
}

export function Controls({ donation }: { donation: Donation }): JSX.Element {
  const { mode, status, obstacle, data } = donation
  const [tone, words] = describe(donation)
  const problem = obstacle ?? (status.state === 'stopped' ? status.error?.message : undefined)
  // One button for Start and Pause, so that the keyboard's focus stays where it was.
  return (
    <section class="card" aria-label="Controls">
      <div class="buttons">
        <button
          type="button"
          class={mode === 'on' ? '' : 'primary'}
          disabled={mode === 'finishing' || (mode === 'off' && obstacle !== undefined)}
          onClick={({ isTrusted }) =>
            mode === 'on' ? donation.pause() : (isTrusted || !IS_FRAMED) && donation.start()
          }
        >
          {mode === 'on' ? 'Pause' : 'Start'}
        </button>
        {mode !== 'off' && (
          <button type="button" onClick={() => donation.stop()}>
            {mode === 'finishing' ? 'Stop now' : 'Finish and stop'}
          </button>
        )}
      </div>
      <p role="status" class={`status ${tone}`}>
        {words}
      </p>
      {mode === 'on' && data.needsConsent && (
        <div role="alert" class="field">
          <p>Your connection is metered, and this work needs over {formatBytes(LIMITS.meteredBytes)} of data.</p>
          <button type="button" class="primary" onClick={() => data.consent()}>
            Download anyway
          </button>
        </div>
      )}
      {problem && (
        <p role="alert" class="problem">
          {problem}
        </p>
      )}
    </section>
  )
}

export function Sliders({ donation }: { donation: Donation }): JSX.Element {
  const { settings } = donation
  const slider = (key: 'cores' | 'cpuPercent', label: string, shown: string, range: object): JSX.Element => (
    <div class="field">
      <div class="row">
        <label for={key}>{label}</label>
        <span class="soft">{shown}</span>
      </div>
      <input
        id={key}
        type="range"
        {...range}
        value={settings[key]}
        aria-valuetext={shown}
        onInput={({ currentTarget }) => donation.set({ [key]: currentTarget.valueAsNumber })}
      />
    </div>
  )
  return (
    <>
      {slider('cores', 'Cores', `${settings.cores} of ${CORES}`, { min: 1, max: CORES })}
      {slider('cpuPercent', 'CPU limit', `${settings.cpuPercent}% of each core`, { min: 10, max: 100, step: 5 })}
    </>
  )
}

export function SettingsCard({ donation }: { donation: Donation }): JSX.Element {
  const { settings, device } = donation
  const toggle = (key: 'pauseOnBattery' | 'keepAwake' | 'lendGpu', label: string): JSX.Element => (
    <label class="toggle">
      <input
        type="checkbox"
        checked={settings[key]}
        onChange={({ currentTarget }) => donation.set({ [key]: currentTarget.checked })}
      />
      {label}
    </label>
  )
  return (
    <section class="card">
      <h2>Your limits</h2>
      <Sliders donation={donation} />
      {device.knowsBattery && toggle('pauseOnBattery', 'Pause on battery')}
      {device.gpu !== 'none' && toggle('lendGpu', 'Lend the GPU too')}
      {device.canKeepAwake && toggle('keepAwake', 'Keep this device awake')}
      <div class="field">
        <label for="name">Display name</label>
        <input
          id="name"
          type="text"
          autocomplete="nickname"
          maxLength={LIMITS.nameChars}
          placeholder={donation.displayName}
          value={settings.name}
          onInput={({ currentTarget }) => donation.set({ name: currentTarget.value })}
        />
      </div>
    </section>
  )
}
