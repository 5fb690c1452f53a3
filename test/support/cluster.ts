import { beforeAll, expect, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'
import { connect, registerNode, serveMaster } from '../../index.ts'
import { parseAddress, socketUrl } from '../../shared/address.ts'
import { randomHex } from '../../shared/bytes.ts'
import { Failure } from '../../shared/errors.ts'
import { opened, WebSocketLink } from '../../shared/links/websocket-link.ts'
import { PROTOCOL_VERSION } from '../../shared/protocol/messages.ts'
import { Peer } from '../../shared/protocol/peer.ts'
import { PackWriter } from '../../shared/values/writer.ts'

/** With no disk cache, so that what one run of the tests fetched is not there in the next. */
const WORKER = { slots: 1, cacheMb: 0 }

export const count = (n) => Array.from({ length: n }, (_, i) => i)

export async function startMaster(options = {}) {
  const master = await serveMaster({ port: 0, ...options })
  onTestFinished(() => master.close())
  return master
}

/** One master for a test file, with a Node worker of one slot. `onStart` is given the master before the first test. */
export function useCluster(onStart) {
  beforeAll(async () => {
    const master = await serveMaster({ port: 0 })
    const worker = await registerNode(master.joinUrl, WORKER)
    onStart(master)
    return () => worker.close().then(() => master.close())
  })
}

export async function startRemote(master, options) {
  const cluster = await connect(master.url, { token: master.token, ...options })
  onTestFinished(() => cluster.close())
  return cluster
}

export async function startWorker(master, options = {}) {
  const leave = new AbortController()
  const worker = await registerNode(master.joinUrl, { ...WORKER, signal: leave.signal, ...options })
  onTestFinished(() => {
    leave.abort()
    return worker.close()
  })
  return worker
}

/** Resolves with the first line of the master's log that `matches`. */
export async function logged(cluster, matches) {
  for await (const line of cluster.logs({ follow: true, last: 10_000 })) if (matches(line)) return line
  throw new Error('The log ended first.')
}

/** Resolves with the first value of a job's event that `matches`. */
export function emitted(job, event, matches = () => true) {
  return new Promise((resolve) => job.on(event, (value) => matches(value) && resolve(value)))
}

export function pack(values) {
  const writer = new PackWriter()
  for (const value of values) writer.write(value, 'value')
  return writer.finish()
}

export function openSocket(master, path = 'link') {
  const socket = new WebSocket(socketUrl(parseAddress(master.url).base, path))
  onTestFinished(() => socket.terminate())
  return opened(socket, new AbortController().signal)
}

/** A peer that has not said hello. */
export async function openPeer(master) {
  return new Peer(new WebSocketLink(await openSocket(master)))
}

export function offer(changes = {}) {
  return {
    secret: randomHex(32),
    instance: '',
    name: 'puppet',
    kind: 'node',
    slots: 1,
    tags: [],
    weight: 1,
    ...changes,
  }
}

/** A worker that speaks the protocol, and does with each batch whatever the test says. */
export async function puppet(master, onBatch = () => {}, changes = {}, hello = {}) {
  const peer = await openPeer(master)
  peer.handlers = { batch: (batch) => onBatch(batch, peer), revoke: () => {}, unload: () => {}, masters: () => {} }
  const { key } = parseAddress(master.joinUrl)
  const { id } = await peer.request('hello', { protocol: PROTOCOL_VERSION, key, worker: offer(changes), ...hello })
  return Object.assign(peer, { id })
}

/** For a puppet: answers each batch of a range with `answer(index)`, which may be a Failure. */
export function answering(answer) {
  return ({ lease, start, count: inputs }, peer) => {
    const writer = new PackWriter()
    for (let index = start; index < start + inputs; index++) {
      const value = answer(index)
      if (value instanceof Failure) writer.writeFailure(value)
      else writer.write(value, 'result')
    }
    peer.send('result', { lease, count: inputs, busyMs: 1, body: writer.finish() })
  }
}

/** Resolves once a job's task has called `ctx.progress`. */
export const started = (job) => emitted(job, 'progress', ({ partial }) => partial > 0)

/** A node that only offers services. */
export const startNode = (master, services, options) =>
  startWorker(master, { token: master.token, slots: 0, services, ...options })

/** A promise, with its `resolve`. */
export function later() {
  let resolve
  const promise = new Promise((settle) => {
    resolve = settle
  })
  return Object.assign(promise, { resolve })
}

export const failure = (code, words) => ({ code, message: expect.stringMatching(words) })
