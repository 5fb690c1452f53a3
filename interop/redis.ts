import type * as Ioredis from 'ioredis'
import { requirePeerDependency } from './peer-dependency.ts'
import type { ServerUrl } from './server-url.ts'

export type RedisClient = Ioredis.Redis | Ioredis.Cluster

/** Finds the primary, or the cluster, among a URL's hosts. Commands fail while it is away, instead of waiting for it. */
export class RedisConnection {
  readonly #ioredis = requirePeerDependency<typeof Ioredis>('ioredis', 'Redis')
  readonly #url: ServerUrl
  readonly #clients = new Set<RedisClient>()
  #found: Promise<RedisClient> | undefined
  #closed = false

  constructor(url: ServerUrl) {
    this.#url = url
  }

  /** After a failure, the next call looks for the server afresh. */
  async use<T>(action: (redis: RedisClient) => Promise<T>): Promise<T> {
    this.#found ??= this.#find()
    const found = this.#found
    try {
      return await action(await found)
    } catch (error) {
      if (this.#found === found) this.#disconnect()
      throw error
    }
  }

  close(): void {
    this.#closed = true
    this.#disconnect()
  }

  #disconnect(): void {
    this.#found = undefined
    for (const client of this.#clients) client.disconnect()
    this.#clients.clear()
  }

  #keep<Client extends RedisClient>(client: Client): Client {
    this.#clients.add(client.on('error', () => {}))
    if (this.#closed) this.#disconnect()
    return client
  }

  async #find(): Promise<RedisClient> {
    const { Redis, Cluster } = this.#ioredis
    const { scheme, hosts, user, password, path } = this.#url
    const database = /^\/\d+$/.test(path) ? path : ''
    const login = { username: user || undefined, password: password || undefined }
    const options = { ...login, maxRetriesPerRequest: 0, commandTimeout: 3000, enableReadyCheck: false }
    const ask = async (host: string): Promise<{ redis: Ioredis.Redis; isCluster: boolean; isReplica: boolean }> => {
      const redis = this.#keep(new Redis(`${scheme}://${host}${database}`, options))
      // Any user may send HELLO. A Redis before 6 lacks it, and has no users.
      const about = String(await redis.hello(2).catch(() => redis.info()))
      return { redis, isCluster: /mode[,:]cluster/.test(about), isReplica: /role[,:](replica|slave)/.test(about) }
    }
    const answers = hosts.map(ask)
    const primaries = answers.map(async (answer) => ((await answer).isReplica ? Promise.reject() : answer))
    // A replica will do for one who only reads.
    const { redis, isCluster } = await Promise.any(primaries)
      .catch(() => Promise.any(answers))
      .catch(({ errors }) => Promise.reject(errors[0]))
    for (const other of this.#clients) if (isCluster || other !== redis) other.disconnect()
    if (!isCluster) return redis
    const { host, port, tls } = redis.options
    const redisOptions = { ...options, ...(tls && { tls: {} }) }
    const cluster = this.#keep(
      new Cluster([{ host, port }], { redisOptions, lazyConnect: true, clusterRetryStrategy: () => null }),
    )
    await cluster.connect()
    return cluster
  }
}

/** The keys that match, from every part of a cluster. */
export async function scanKeys(redis: RedisClient, match: string): Promise<string[]> {
  const keys: string[] = []
  for (const node of 'nodes' in redis ? redis.nodes('master') : [redis])
    for await (const found of node.scanStream({ match, count: 1000 })) keys.push(...found)
  return keys
}
