import * as v from 'valibot'
import { coded, hasCode, ManyhandsError } from '../shared/errors.ts'
import type { Transport } from '../shared/links/link.ts'
import * as o from '../shared/options.ts'
import { aLocation } from '../shared/services/caller.ts'
import { ServiceClient } from '../shared/services/client.ts'
import type { ServiceHost } from '../shared/services/host.ts'
import type { Plugins } from '../shared/services/plugins.ts'
import type { ServiceMetadata, ServiceNode } from '../shared/services/types.ts'
import type { WorkerCore } from '../shared/worker/worker.ts'

export const metadataEntries = {
  weight: v.optional(o.wholeNumber(0)),
  group: v.optional(
    o.rule<string | string[]>('a string, or an array of up to 32', (group) => v.is(o.someTags, [group].flat())),
  ),
  location: v.optional(aLocation),
  inactive: v.optional(o.aBoolean),
}
const metadataOptions = o.optionsOf(metadataEntries)

export function needsToken(what: string): ManyhandsError {
  return new ManyhandsError(
    'unauthorized',
    `${what} needs the master's token; the join key is not enough. Give the \`token\` option.`,
  )
}

/** A Node worker that has joined a master. It reconnects by itself until it is closed. With the token, it can call services too. */
export class Worker extends ServiceClient implements AsyncDisposable {
  /** The same across reconnects. */
  id = ''
  /** The transport of the latest connection. */
  transport: Transport = 'websocket'
  /** Where the services named in `requires` are now. */
  readonly required: Record<string, ServiceNode[]> = {}
  readonly #core: WorkerCore
  readonly #host: ServiceHost
  readonly #name: string
  readonly #trusted: boolean

  /** @internal */
  constructor(
    core: WorkerCore,
    host: ServiceHost,
    plugins: Plugins,
    { name, trusted }: { name: string; trusted: boolean },
  ) {
    super(core, plugins)
    this.#core = core
    this.#host = host
    this.#name = name
    this.#trusted = trusted
    host.caller = this.caller
    void core.stopped.then(() => {
      this.closed.abort(new ManyhandsError('closed', 'The worker has closed.'))
      if (this.id) for (const service of host.names) this.tellPlugins('onUnregister', service)
    })
  }

  /** Offers a service, or replaces the one of that name. Resolves once the master knows. */
  async register(name: string, service: object, metadata?: ServiceMetadata): Promise<void> {
    if (!this.#trusted) throw needsToken(`Offering ${name}`)
    const known = this.#host.names.includes(name)
    this.#host.add(name, service, o.checkOptions('register', metadataOptions, metadata))
    await this.#host.announce()
    if (!known) this.tellPlugins('onRegister', name)
  }

  /** Stops offering a service. Its calls in flight finish. */
  async unregister(name: string): Promise<void> {
    if (this.#trusted && (await this.#host.remove(name))) this.tellPlugins('onUnregister', name)
  }

  /** Changes the metadata of this node's services, where they have none of their own. */
  async update(metadata: ServiceMetadata): Promise<void> {
    if (!this.#trusted) throw needsToken('Changing metadata')
    this.#host.metadata = { ...this.#host.metadata, ...o.checkOptions('update', metadataOptions, metadata) }
    await this.#host.announce()
  }

  /** Writes to the master's log. */
  log(...values: unknown[]): void {
    this.#host.log('info', values)
  }

  /** Unregisters its services, finishes running work and calls, delivers their results, and leaves. */
  close(): Promise<void> {
    return this.#core.finish()
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal */
  tellPlugins(hook: 'onRegister' | 'onUnregister', service: string): void {
    this.plugins.tell(hook, service, { id: this.id, name: this.#name })
  }

  /** @internal Keeps `required` up to date. Resolves once it has first been told. */
  require(name: string, onChange: ((name: string, nodes: ServiceNode[]) => void) | undefined): Promise<void> {
    return new Promise((resolve) => {
      const follow = async (): Promise<void> => {
        for await (const nodes of this.watch(name)) {
          this.required[name] = nodes
          resolve()
          const tell = async (): Promise<void> => onChange?.(name, nodes)
          tell().catch((error) => console.error(`onRequired failed for ${name}:`, error))
        }
      }
      follow().then(resolve, (error) =>
        resolve(
          hasCode(error, 'closed')
            ? undefined
            : console.error(`Following ${name} has stopped: ${coded(error).message}`),
        ),
      )
    })
  }
}
