import { ManyhandsError } from '../errors.ts'
import { rule } from '../options.ts'
import type { Call, Connection, Plugin } from './types.ts'

const isPlugin = (plugin: unknown): boolean =>
  typeof (plugin as Plugin | undefined)?.name === 'string' && typeof plugin === 'object'

export const somePlugins = rule<Plugin[]>(
  'an array of plugins, each with a name',
  (list) => Array.isArray(list) && list.every(isPlugin),
)

/** The plugins of a caller, a master or a node, in the order in which they were added. */
export class Plugins {
  #list: Plugin[] = []
  #wrappers: Plugin[] = []
  readonly #onChange: () => void

  /** @internal */
  constructor(plugins: Plugin[] = [], onChange: () => void = () => {}) {
    this.#set(plugins)
    this.#onChange = onChange
  }

  /** Adds a plugin, in the place of any with the same name. */
  add(plugin: Plugin): void {
    if (!isPlugin(plugin)) throw new ManyhandsError('invalid-argument', 'A plugin is an object with a name.')
    this.#set([...this.#list, plugin])
    this.#onChange()
  }

  /** Returns whether there was one of that name. */
  remove(name: string): boolean {
    const { length } = this.#list
    this.#set(this.#list.filter((plugin) => plugin.name !== name))
    return this.#list.length < length
  }

  get names(): string[] {
    return this.#list.map(({ name }) => name)
  }

  /** @internal */
  get wrapsCalls(): boolean {
    return this.#wrappers.length > 0
  }

  /** @internal */
  get watchesNodes(): boolean {
    return this.#list.some(({ onRegister, onUnregister }) => onRegister || onUnregister)
  }

  /** @internal */
  wrap(call: Call, innermost: () => Promise<unknown>): Promise<unknown> {
    const wrappers = this.#wrappers
    const from = async (i: number): Promise<unknown> =>
      i < wrappers.length ? wrappers[i]?.wrapCall?.(call, () => from(i + 1)) : innermost()
    return wrappers.length === 0 ? innermost() : from(0)
  }

  /** @internal */
  has(plugin: Plugin): boolean {
    return this.#list.includes(plugin)
  }

  /** @internal Throws if a plugin refuses the connection. Returns the one that has let it in as a guest, if any has. */
  async accept(connection: Connection): Promise<Plugin | undefined> {
    let sponsor: Plugin | undefined
    for (const plugin of this.#list) {
      const answer = await plugin.accept?.(connection)
      if (answer === false)
        throw new ManyhandsError('unauthorized', `The connection was refused by the plugin "${plugin.name}".`)
      if (answer === 'guest') sponsor ??= plugin
    }
    return sponsor
  }

  /** @internal A hook that throws is its author's to see, and must not undo a registration. */
  tell(hook: 'onRegister' | 'onUnregister', service: string, { id, name }: { id: string; name: string }): void {
    for (const plugin of this.#list) {
      const run = async (): Promise<void> => plugin[hook]?.(service, { id, name })
      run().catch((error) => console.error(`The plugin "${plugin.name}" failed in ${hook}:`, error))
    }
  }

  #set(plugins: Plugin[]): void {
    this.#list = [...new Map(plugins.map((plugin) => [plugin.name, plugin])).values()]
    this.#wrappers = this.#list.filter(({ wrapCall }) => wrapCall)
  }
}
