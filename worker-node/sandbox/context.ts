/** The script that turns a fresh vm context into a job's realm. It is bundled into one string. */
import './text-encoding.ts'
import { Realm, type RealmHost } from '../../shared/sandbox/realm.ts'
import { NO_IMPORT } from '../../shared/sandbox/remedies.ts'
import { BRIDGE, type ContextSide } from './bridge.ts'
import { host, ownView } from './host.ts'

const { parse, stringify } = JSON
const Bytes = Uint8Array
const timers = new Map<number, () => void>()
let lastTimer = 0
let realm: Realm

function startTimer(callback: () => void, ms: number): () => void {
  const id = ++lastTimer
  timers.set(id, callback)
  host.startTimer(id, +ms)
  return () => {
    timers.delete(id)
    host.stopTimer(id)
  }
}

const realmHost: RealmHost = {
  note: (note) => {
    if (note.type === 'answer') host.send('{"type":"answer"}', ownView(note.body))
    else if (note.type !== 'checkpoint') host.send(`${stringify(note)}`)
    else host.send(`{"type":"checkpoint","index":${+note.index}}`, ownView(note.body))
  },
  now: () => host.now(),
  startTimer,
  // Node reports them as soon as the microtasks have run out.
  afterRejections: (callback) => void startTimer(callback, 0),
  detach: (bytes) => host.detach(ownView(bytes)),
  natives: {
    sourceOf: (part) => host.sourceOf(`${part}`),
    urls: {
      parse: (url, base) => host.parseUrl(`${url}`, base === undefined ? undefined : `${base}`),
      change: (href, part, value) => host.changeUrl(`${href}`, `${part}`, `${value}`),
      parseQuery: (query) => host.parseQuery(`${query}`),
    },
    hash: (algorithm, bytes, digest) => host.hash(`${algorithm}`, ownView(bytes), ownView(digest)),
  },
}

async function receive(header: string, body: Uint8Array): Promise<void> {
  const command = { ...parse(header), body }
  try {
    if (command.type === 'load') {
      realm = new Realm(realmHost, command)
      host.answer('{"type":"done"}')
    } else if (command.type === 'deliver') {
      realm.deliver(command, body)
    } else if (command.type === 'interrupt') {
      realm.interrupt(command.index)
    } else {
      const output = await realm.run(command)
      const late = `"lateMs":${+(output.lateMs ?? 0)},"lateAt":${+(output.lateAt ?? 0)}`
      const header = `{"type":"done","count":${+output.count},"needsTracing":${output.needsTracing === true},${late}}`
      host.answer(header, ownView(output.body))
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
  rejected: (promise, reason) => realm.loop.rejected(promise, reason),
  handled: (promise) => realm.loop.handled(promise),
  importError: (specifier) => new TypeError(`A running task cannot import "${specifier}". ${NO_IMPORT}`),
}

Object.assign(globalThis, { [BRIDGE]: contextSide })
