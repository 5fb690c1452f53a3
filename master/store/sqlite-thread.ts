/** The thread that owns the SQLite file. It answers calls to the store's methods, in their order. */
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { coded } from '../../shared/errors.ts'
import { SqlStore } from './sql-store.ts'
import { SqliteDatabase } from './sqlite-database.ts'
import type { StoreAnswer, StoreCall } from './thread-store.ts'

const port = parentPort as MessagePort
let store: SqlStore | undefined

port.on('message', async ({ id, method, args, copies }: StoreCall) => {
  let answer: StoreAnswer
  try {
    store ??= new SqlStore(new SqliteDatabase(workerData.folder, workerData.durable))
    answer = { id, value: method === 'open' ? undefined : await Reflect.apply(store[method], store, args) }
  } catch (error) {
    const { code, message } = coded(error)
    answer = { id, error: { code, message } }
  }
  // Sent back, they are freed at once. Here they would wait for a full collection, which this small heap seldom needs.
  port.postMessage(answer, copies)
})
