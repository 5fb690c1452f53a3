import * as v from 'valibot'
import * as o from '../shared/options.ts'
import { Engine } from './engine.ts'
import { Cluster } from './handle/cluster.ts'
import { createApp } from './http/app.ts'
import { linkHost } from './net/listen.ts'
import { Ports } from './net/ports.ts'
import { Secrets } from './secrets.ts'
import { openSqliteStore } from './store/thread-store.ts'

/** Where a master listens, what it keeps, and whom it lets in. */
export interface MasterOptions {
  /** Default: `'127.0.0.1'`, this machine only. `'0.0.0.0'` shares the master with the network. */
  host?: string
  /** HTTP on TCP, and WebRTC on the UDP port of the same number. 0 picks one. Default: 3000. */
  port?: number
  /** The folder for jobs, results and secrets. Default: a temporary store, removed on close. */
  data?: string
  /** The operator's secret. Default: generated, and kept in the store. */
  token?: string
  /** The volunteers' secret. Default: generated, and kept in the store. */
  joinKey?: string
  /** Lets anyone volunteer without the key. */
  open?: boolean
  /** Whose project this is. It heads the donate page, and needs no key to read. */
  title?: string
  /** What the project computes, for the donate page. */
  description?: string
}

const masterOptions = o.optionsOf({
  host: v.optional(o.aString, '127.0.0.1'),
  port: v.optional(o.wholeNumber(0, 65_535), 3000),
  data: v.optional(
    v.pipe(
      o.aString,
      v.check((data) => !data.includes('://'), 'must be a folder'),
    ),
  ),
  token: v.optional(o.aString),
  joinKey: v.optional(o.aString),
  open: v.optional(o.aBoolean, false),
  title: v.optional(o.aString, 'A manyhands project'),
  description: v.optional(o.aString),
})

/** A master that runs in this process. */
export class Master extends Cluster {
  /** Where it is, with no secret. */
  readonly url: string
  /** The operator's secret, for `connect`, the dashboard and the command line. */
  readonly token: string
  readonly #engine: Engine

  /** @internal */
  constructor(engine: Engine, ports: Ports, secrets: Secrets) {
    super(engine, (goodbyes) => goodbyes().then(() => ports.close(() => engine.close())))
    this.url = engine.url
    this.token = secrets.token
    this.#engine = engine
  }

  /** The link to send to volunteers: for a browser, and for `manyhands worker`. */
  get joinUrl(): string {
    return this.#engine.joinUrl()
  }

  /** The operator's page. The link holds the token. */
  get dashboardUrl(): string {
    return `${this.url}/dashboard#token=${encodeURIComponent(this.token)}`
  }
}

/** Starts a master in this process. */
export async function serveMaster(options?: MasterOptions): Promise<Master> {
  const { host, port, data, title, description = '', ...access } = o.checkOptions('serveMaster', masterOptions, options)
  const store = await openSqliteStore(data)
  let engine: Engine | undefined
  try {
    const secrets = await Secrets.load(store, access)
    engine = new Engine(store, secrets, { title, description })
    const { gate, jobs } = engine
    await jobs.resume()
    const app = createApp(engine, secrets)
    const ports = await Ports.open({ host, port, app, onLink: (link) => gate.accept(link) })
    engine.url = `http://${linkHost(host)}:${ports.address.port}`
    return new Master(engine, ports, secrets)
  } catch (error) {
    await (engine ?? store).close()
    throw error
  }
}
