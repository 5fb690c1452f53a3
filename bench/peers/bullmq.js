/** BullMQ on Redis. Run as a program, this is one of its workers. */
import { createRequire } from 'node:module'

/** @type {(name: string) => any} */
const load = createRequire(import.meta.url)
const { Queue, QueueEvents, Worker } = load('bullmq')
export const REDIS_PORT = 7320
const connection = { host: '127.0.0.1', port: REDIS_PORT }

/** @returns {Promise<{ map(inputs: number[]): Promise<number[]>, close(): Promise<unknown> }>} */
export async function bullQueue() {
  const queue = new Queue('squares', { connection, streams: { events: { maxLen: 1_000_000 } } })
  const events = new QueueEvents('squares', { connection })
  queue.on('error', () => {})
  events.on('error', () => {})
  await events.waitUntilReady()
  /** @param {number[]} inputs */
  const map = async (inputs) => {
    const results = new Array(inputs.length)
    let left = inputs.length
    const done = new Promise((resolve) =>
      events.on('completed', (/** @type {{ jobId: string, returnvalue: number }} */ { jobId, returnvalue }) => {
        results[Number(jobId.slice(1))] = returnvalue
        if (--left === 0) resolve(results)
      }),
    )
    const jobs = inputs.map((data, i) => ({ name: 'square', data, opts: { jobId: `n${i}`, removeOnComplete: true } }))
    for (let i = 0; i < jobs.length; i += 1000) await queue.addBulk(jobs.slice(i, i + 1000))
    await done
    events.removeAllListeners('completed')
    return results
  }
  return { map, close: () => Promise.all([queue.close(), events.close()]) }
}

if (process.argv[2] === 'work') {
  const square = async (/** @type {{ data: number }} */ { data }) => data * data
  new Worker('squares', square, { connection, concurrency: 200 }).on('error', () => {})
}
