/** The script that turns a fresh vm context into a job's realm. It is bundled into one string. */
import './text-encoding.ts'
import { SANDBOX_OFFERS } from '../../shared/sandbox/failures.ts'
import { Realm, type RealmHost } from '../../shared/sandbox/realm.ts'
import { BRIDGE, type ContextSide } from './bridge.ts'
import { host } from './host.ts'
import { structuredClone } from './structured-clone.ts'

const { parse, stringify } = JSON
const Bytes = Uint8Array
const timers = new Map<number, () => void>()
let lastTimer = 0
let realm: Realm

/** A real byte array, whatever a task has done to the methods that made `bytes`. */
function own(bytes: Uint8Array): Uint8Array {
  return new Bytes(bytes.buffer, 0, bytes.length)
}

const realmHost: RealmHost = {
  note: (note) => {
    if (note.type !== 'checkpoint') host.send(`${stringify(note)}`)
    else host.send(`{"type":"checkpoint","index":${+note.index}}`, own(note.body))
  },
  now: () => host.now(),
  startTimer: (callback, ms) => {
    const id = ++lastTimer
    timers.set(id, callback)
    host.startTimer(id, +ms)
    return () => {
      timers.delete(id)
      host.stopTimer(id)
    }
  },
}

async function receive(header: string, body: Uint8Array): Promise<void> {
  const command = { ...parse(header), body }
  try {
    if (command.type === 'load') {
      realm = new Realm(realmHost, command)
      host.answer('{"type":"done"}')
    } else if (command.type === 'interrupt') {
      realm.interrupt()
    } else {
      const output = await realm.run(command)
      host.answer(`{"type":"done","count":${+output.count}}`, own(output.body))
    }
  } catch {
    host.answer('{"type":"broken"}')
  }
}

const contextSide: ContextSide = {
  allocate: (bytes) => new Bytes(bytes),
  receive: (header, body) => void receive(header, body),
  fire: (id) => {
    const callback = timers.get(id)
    timers.delete(id)
    callback?.()
  },
  importError: (specifier) => new TypeError(`A running task cannot import "${specifier}". ${SANDBOX_OFFERS}`),
}

Object.assign(globalThis, { structuredClone, [BRIDGE]: contextSide })
