// A key-value store, sharded over nodes by the hash selector.
// npx tsx examples/key-value.ts
import { registerNode, serveMaster } from 'manyhands'

class Shard {
  readonly #values = new Map<string, unknown>()

  Set({ key, value }: { key: string; value: unknown }): void {
    this.#values.set(key, value)
  }

  Get(key: string): unknown {
    return this.#values.get(key)
  }

  Size(): number {
    return this.#values.size
  }
}

await using master = await serveMaster({ port: 0 })
const start = (name: string): ReturnType<typeof registerNode> =>
  registerNode(master.url, { token: master.token, slots: 0, name, services: { Store: new Shard() } })
const nodes = await Promise.all(['a', 'b', 'c'].map(start))

// `failtry` keeps a key with its own node when that one is slow to come back.
const store = master.service<Shard>('Store', { select: 'hash', failMode: 'failtry' })
const keys = Array.from({ length: 1000 }, (_, i) => `key ${i}`)
const found = async (): Promise<number> =>
  (await Promise.all(keys.map(async (key) => (await store.Get(key, { key })) === key.length))).filter(Boolean).length

await Promise.all(keys.map((key) => store.Set({ key, value: key.length }, { key })))
for (const { node, value } of await master.broadcast('Store.Size'))
  console.log(`Node ${node.name} holds ${value} keys.`)
console.log(`Found ${await found()} of ${keys.length}.`)

// A fourth node takes over about a quarter of the keys, and no others move. A real store would hand those over.
nodes.push(await start('d'))
console.log(`With a fourth node, ${await found()} are still in place.`)
await Promise.all(nodes.map((node) => node.close()))
