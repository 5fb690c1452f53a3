import type { JSX } from 'preact'
import { useMemo } from 'preact/hooks'
import type { Address } from '../../shared/address.ts'
import { qrShape } from '../../shared/display/shapes.ts'

export function Promises(): JSX.Element {
  return (
    <section class="card">
      <h2>What happens on your device</h2>
      <dl class="promises">
        <div>
          <dt>It runs the project's calculations</dt>
          <dd>
            They are JavaScript and WebAssembly, in a sandbox in this tab. They use processor time, memory, power and
            some data. Their code and files are kept in this site's storage.
          </dd>
        </div>
        <div>
          <dt>They cannot touch anything of yours</dt>
          <dd>Not your files, cookies, other tabs, camera or microphone, and not your network or the internet.</dd>
        </div>
        <div>
          <dt>You stay in charge</dt>
          <dd>
            Nothing is installed, and closing the tab ends it. The project sees your IP address, display name and cores.
          </dd>
        </div>
      </dl>
    </section>
  )
}

export function Invitation({ address: { base } }: { address: Address }): JSX.Element {
  const { size, path } = useMemo(() => qrShape(location.href), [])
  const local = /^(localhost|127\.|\[::1\])/.test(base.hostname)
  return (
    <section class="card">
      <div class="invitation">
        <svg class="qr" viewBox={`0 0 ${size} ${size}`} role="img">
          <title>QR code of this page's link</title>
          <path d={path} />
        </svg>
        <div>
          <h2>Bring a phone</h2>
          <p class="soft">
            {local
              ? 'This link opens only on this computer. For a phone, the operator must share it with --share or --host 0.0.0.0.'
              : 'Scan the code to open this page there, and press Start.'}
          </p>
        </div>
      </div>
    </section>
  )
}
