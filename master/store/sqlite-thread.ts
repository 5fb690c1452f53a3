/** The thread that owns the SQLite file. It answers calls to the store's methods, in their order. */

import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { coded } from '../../shared/errors.ts'
import { SqlStore } from './sql-store.ts'
import { SqliteDatabase } from './sqlite-database.ts'
import { findSqlite } from './sqlite-engine.ts'
import type { StoreAnswer, StoreCall } from './thread-store.ts'

const port = parentPort as MessagePort
let store: SqlStore | undefined

port.on('message', async ({ id, method, args, copies }: StoreCall) => {
  let answer: StoreAnswer
  try {
    store ??= new SqlStore(new SqliteDatabase(findSqlite(require), workerData.folder, workerData.durable))
    answer = { id, copies, value: method === 'open' ? undefined : await Reflect.apply(store[method], store, args) }
  } catch (error) {
    const { code, message } = coded(error)
    answer = { id, copies, error: { code, message } }
  }
  // Here they would wait for a full collection, which this small heap seldom needs.
  port.postMessage(answer, [...copies, ...largeBodies(answer.value)])
})

/** The buffers of those rows whose `body` is a large one of its own. Moving them saves two copies. */
function largeBodies(value: unknown): ArrayBuffer[] {
  return [value].flat().flatMap((row) => {
    const body = (row as { body?: unknown } | undefined)?.body
    const isOwn = body instanceof Uint8Array && body.length > 2 ** 16 && body.length === body.buffer.byteLength
    return isOwn ? [body.buffer as ArrayBuffer] : []
  })
}
