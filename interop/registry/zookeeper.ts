import type { Socket } from 'node:net'
import type ZooKeeper from 'node-zookeeper-client'
import { Changes } from '../../shared/time.ts'
import { requirePeerDependency } from '../peer-dependency.ts'
import { type Backend, type BackendOptions, type Entry, entryAt, keyOf, markers } from './backend.ts'

/** How far below the base an entry is looked for. */
const DEPTH = 8

type Done<T> = (error: unknown, value: T) => void

interface Connection {
  socket?: Socket | null
  connectTimeoutHandler?: NodeJS.Timeout
  onSocketConnected(): void
}

/** A client that is closed while it connects takes the server's greeting for an answer, and throws where nobody can catch it. */
function abandonHandshake(client: ZooKeeper.Client): void {
  const connection = Reflect.get(client, 'connectionManager') as Connection
  connection.onSocketConnected = () => {
    clearTimeout(connection.connectTimeoutHandler)
    connection.socket?.destroy()
  }
  connection.onSocketConnected()
}

export function open({ url, base: given, leaseMs }: BackendOptions): Backend {
  const { createClient, CreateMode, Exception, State } = requirePeerDependency<typeof ZooKeeper>(
    'node-zookeeper-client',
    'ZooKeeper',
  )
  const base = `/${given.replace(/^\//, '')}`
  const client = createClient(url.hosts.join(','), { sessionTimeout: leaseMs, spinDelay: 200, retries: 0 })
  const changes = new Changes()
  let stale = false
  let fresh = true
  const watcher = (): void => {
    stale = true
    changes.notify()
  }
  /** Gives nothing for the one error that is `expected`. */
  const ask = <T>(expected: number, operation: (done: Done<T>) => void): Promise<T | undefined> =>
    new Promise((resolve, reject) =>
      operation((error, value) =>
        error && (error as ZooKeeper.Exception).code !== expected ? reject(error) : resolve(value),
      ),
    )
  const children = async (path: string): Promise<string[]> =>
    (await ask<string[]>(Exception.NO_NODE, (done) => client.getChildren(path, watcher, done))) ?? []
  const below = async (parent: string, depth: number): Promise<Entry[]> => {
    const entries: Entry[] = []
    for (const path of (await children(parent)).map((name) => `${parent}/${name}`)) {
      const [entry] = entryAt(base, path, '')
      const data = entry && (await ask<Buffer>(Exception.NO_NODE, (done) => client.getData(path, watcher, done)))
      if (entry) entries.push({ ...entry, meta: data?.toString() ?? '' })
      else if (depth > 1) entries.push(...(await below(path, depth - 1)))
    }
    return entries
  }
  const remove = async (entry: Entry): Promise<void> =>
    void (await ask(Exception.NO_NODE, (done) => client.remove(keyOf(base, entry), done as never)))
  client.connect()
  return {
    async list() {
      stale = false
      await ask(Exception.NO_NODE, (done) => client.exists(base, watcher, done))
      return below(base, DEPTH)
    },
    changed: (signal) => changes.until(() => stale, signal),
    // The client keeps its own session alive. Once that has expired, this fails, and a new one is opened.
    async renew() {
      await ask(Exception.NO_NODE, (done) => client.exists('/', done))
      const first = fresh
      fresh = false
      return first
    },
    async put(entry) {
      for (const [path, value] of markers(base, entry))
        await ask(Exception.NODE_EXISTS, (done) => client.mkdirp(path, Buffer.from(value), done))
      await remove(entry)
      await ask(Exception.NODE_EXISTS, (done) =>
        client.create(keyOf(base, entry), Buffer.from(entry.meta), CreateMode.EPHEMERAL, done),
      )
    },
    remove,
    close() {
      const isConnected = client.getState() === State.SYNC_CONNECTED
      client.close()
      if (!isConnected) abandonHandshake(client)
    },
  }
}
