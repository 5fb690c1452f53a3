import { resolve } from 'node:path'
import { Worker } from 'node:worker_threads'
import { builtFile } from '../../interop/system/installed.ts'
import { removeNow, temporaryFolder } from '../../interop/system/temporary.ts'
import { type ErrorCode, ManyhandsError, messageOf } from '../../shared/errors.ts'
import { KiB, MiB } from '../../shared/limits.ts'
import type { Store } from './store.ts'

export interface StoreCall {
  id: number
  method: Exclude<keyof Store, 'durable' | 'shared'> | 'open'
  args: unknown[]
  /** The buffers in `args`, which come back with the answer. */
  copies: ArrayBuffer[]
}

export interface StoreAnswer {
  id: number
  copies: ArrayBuffer[]
  value?: unknown
  error?: { code: ErrorCode; message: string }
}

/** Large buffers that have come back are used again, since each new one brings a full garbage collection nearer. */
const SPARE = { count: 2, leastBytes: 256 * KiB, mostBytes: 8 * MiB }
const spares: ArrayBuffer[] = []

function keepSpares(buffers: ArrayBuffer[]): void {
  spares.unshift(...buffers.filter(({ byteLength }) => byteLength >= SPARE.leastBytes && byteLength <= SPARE.mostBytes))
  spares.splice(SPARE.count)
}

/**
 * `postMessage` would copy the whole buffer behind a view, and twice. This copies only the view, once, for the bytes
 * that an argument is, or has as its `body` or as the values of a Map.
 */
function withOwnBytes(arg: unknown, copies: ArrayBuffer[]): unknown {
  if (arg instanceof Map) return new Map([...arg].map(([key, value]) => [key, withOwnBytes(value, copies)]))
  if (arg instanceof Object && 'body' in arg) return { ...arg, body: withOwnBytes(arg.body, copies) }
  if (!(arg instanceof Uint8Array)) return arg
  const fits = spares.findIndex(({ byteLength }) => arg.length >= SPARE.leastBytes && byteLength >= arg.length)
  const [buffer = new ArrayBuffer(arg.length)] = fits < 0 ? [] : spares.splice(fits, 1)
  const copy = new Uint8Array(buffer, 0, arg.length)
  copy.set(arg)
  copies.push(copy.buffer)
  return copy
}

/**
 * Opens the SQLite store in `data`, or a temporary one. SQLite blocks, for seconds on a large value, so it gets a
 * thread of its own and the master's heartbeats go on meanwhile.
 */
export async function openSqliteStore(data?: string): Promise<Store> {
  const script = builtFile('store.cjs')
  const durable = data !== undefined
  const folder = durable ? resolve(data) : temporaryFolder()
  // Its heap holds little but handles to buffers, which are freed only as often as it is collected.
  const resourceLimits = { maxYoungGenerationSizeMb: 1 }
  // Node warns that its own SQLite is experimental.
  const execArgv = ['--no-warnings']
  const thread = new Worker(script, { workerData: { folder, durable }, execArgv, env: {}, resourceLimits })
  const pending = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>()
  let lastId = 0
  let ended: ManyhandsError | undefined

  const end = (reason: ManyhandsError): void => {
    ended ??= reason
    for (const { reject } of pending.values()) reject(ended)
    pending.clear()
  }
  const call = (method: StoreCall['method'], args: unknown[]): Promise<unknown> =>
    new Promise((resolve, reject) => {
      if (ended) return reject(ended)
      pending.set(++lastId, { resolve, reject })
      const copies: ArrayBuffer[] = []
      thread.postMessage(
        { id: lastId, method, args: args.map((arg) => withOwnBytes(arg, copies)), copies } satisfies StoreCall,
        copies,
      )
    })
  const close = async (): Promise<void> => {
    await call('close', []).catch(() => {})
    end(new ManyhandsError('closed', 'The master has closed.'))
    // libsql lets go of the file only when its statements are collected, which the thread's end brings about.
    await thread.terminate()
    if (!durable) removeNow(folder)
  }
  thread.on('message', ({ id, copies, value, error }: StoreAnswer) => {
    keepSpares(copies)
    if (error) pending.get(id)?.reject(new ManyhandsError(error.code, error.message))
    else pending.get(id)?.resolve(value)
    pending.delete(id)
  })
  thread.on('error', (error) =>
    end(new ManyhandsError('store', `The store has stopped: ${messageOf(error)}`, { cause: error })),
  )

  await call('open', []).catch(async (error) => {
    await close()
    throw error
  })
  // `then` is named so that awaiting the store does not take it for a promise.
  const own = new Map<string | symbol, unknown>([
    ['durable', durable],
    ['shared', false],
    ['close', close],
    ['then', undefined],
  ])
  const get = (_: object, name: StoreCall['method']): unknown =>
    own.has(name) ? own.get(name) : (...args: unknown[]) => call(name, args)
  return new Proxy({}, { get }) as Store
}
