import { parseAddress } from '../../shared/address.ts'
import { coded, type ManyhandsError } from '../../shared/errors.ts'
import type { Link } from '../../shared/links/link.ts'
import { openSocket } from '../../shared/links/websocket-link.ts'
import { Masters } from '../../shared/masters.ts'
import { isRefusal } from '../../shared/protocol/dial.ts'
import type { Params, Reply } from '../../shared/protocol/messages.ts'
import type { LogLine } from '../../shared/protocol/records.ts'
import { RemoteMaster } from '../../shared/protocol/remote-master.ts'
import { sleep } from '../../shared/time.ts'

export type Overview = Reply<'overview'>

const KEPT_LINES = 200
const TOKEN_KEY = 'manyhands-token'
/** After this long without the master, the page says so. */
const PATIENCE_MS = 1500

/** The dashboard's line to its master, and the latest that has come down it. */
export class Feed {
  overview: Overview | undefined
  lines: (LogLine & { key: number })[] = []
  /** Why the page is not live, or why the last action failed. */
  problem: ManyhandsError | undefined
  readonly token: string | undefined
  readonly #master: RemoteMaster
  readonly #onChange: () => void
  #lastKey = 0

  constructor(onChange: () => void) {
    this.#onChange = onChange
    const { base, token } = parseAddress(location.href)
    this.token = keepOutOfSight(token)
    const open = (signal: AbortSignal): Promise<Link> => openSocket(WebSocket, base, signal)
    this.#master = new RemoteMaster(
      { masters: new Masters([{ base }]), dialers: () => [{ open }], hello: () => ({ token: this.token }) },
      PATIENCE_MS,
    )
  }

  get locked(): boolean {
    return this.token === undefined || isRefusal(this.problem)
  }

  open(): void {
    this.#onChange()
    let after: number | undefined
    void this.#repeat(async () => {
      this.overview = await this.#master.request('overview', { version: this.overview?.version })
      this.problem = undefined
    })
    void this.#repeat(async () => {
      const { lines, cursor } = await this.#master.request('logs', { after, last: KEPT_LINES, wait: true })
      after = cursor
      this.lines = [...this.lines, ...lines.map((line) => ({ ...line, key: ++this.#lastKey }))].slice(-KEPT_LINES)
    })
  }

  act<T extends 'cancel' | 'delete' | 'remove' | 'pardon'>(type: T, params: Params<T>): void {
    this.#master.request(type, params).catch((error) => {
      this.problem = coded(error)
      this.#onChange()
    })
  }

  async #repeat(step: () => Promise<void>): Promise<void> {
    while (!this.locked) {
      await step().catch((error) => {
        this.problem = coded(error)
      })
      this.#onChange()
      // The larger the picture, the less often it is drawn.
      await sleep(this.problem ? 1000 : 150 + (this.overview?.workers.length ?? 0) / 2)
    }
  }
}

/** Moves the token from the address bar, where a shared screen shows it, to the tab's own storage. */
function keepOutOfSight(token: string | undefined): string | undefined {
  try {
    if (token === undefined) return sessionStorage.getItem(TOKEN_KEY) ?? undefined
    sessionStorage.setItem(TOKEN_KEY, token)
    history.replaceState(null, '', location.pathname)
  } catch {
    // Without storage it stays in the address, so that a reload still works.
  }
  return token
}
