/** The sandbox process: a vm context for each job, and the pipe to the worker. It is bundled into one file. */
import { writeSync } from 'node:fs'
import { type ConnectOpts, Socket, type SocketConstructorOpts } from 'node:net'
import vm from 'node:vm'
import { BRIDGE, type ContextSide, type ProcessSide } from './bridge.ts'
import { pipeHead, pipeReader } from './pipe.ts'

/** The bundle of context.ts, put here by the build. */
declare const CONTEXT_SOURCE: string

const STDIN = 0
const STDOUT = 1
const READ_BYTES = 256 * 1024
const contexts = new Map<number, ContextSide>()
const encoder = new TextEncoder()
let current: ContextSide | undefined

function refuseImport(specifier: string): never {
  throw current?.importError(String(specifier))
}

const script = new vm.Script(CONTEXT_SOURCE, { filename: 'manyhands-realm', importModuleDynamically: refuseImport })

/** Blocks until written, so that a note leaves even though the task that sent it never yields. */
function send(header: string, body: Uint8Array = new Uint8Array(0)): void {
  const bytes = Buffer.concat([pipeHead(header, body.length), body])
  for (let at = 0; at < bytes.length; ) at += writeSync(STDOUT, bytes, at)
}

function createContext(): ContextSide {
  const timers = new Map<number, NodeJS.Timeout>()
  const processSide: ProcessSide = {
    send,
    answer: (header, body) => void setImmediate(send, header, body),
    startTimer: (id, ms) => {
      const fire = (): void => {
        timers.delete(id)
        contextSide.fire(id)
      }
      timers.set(id, setTimeout(fire, ms))
    },
    stopTimer: (id) => {
      clearTimeout(timers.get(id))
      timers.delete(id)
    },
    now: () => Math.round(performance.now() * 10) / 10,
    utf8Length: (text) => Buffer.byteLength(text),
    encodeInto: (text, target) => encoder.encodeInto(text, target).read,
    encodingOf: (label) => new TextDecoder(label).encoding,
    createDecoder: (label, fatal, ignoreBOM) => {
      const decoder = new TextDecoder(label, { fatal, ignoreBOM })
      // Node's shortcut for this encoding reads it as Latin-1. A streaming call goes the long way, and holds nothing back.
      return (bytes, stream) => decoder.decode(bytes, { stream: stream || decoder.encoding === 'windows-1252' })
    },
    atob: (text) => atob(text),
    btoa: (text) => btoa(text),
  }
  // An ordinary context puts an interceptor in front of every global, which slows a task about fortyfold.
  const context = vm.createContext(vm.constants.DONT_CONTEXTIFY, { importModuleDynamically: refuseImport })
  context[BRIDGE] = processSide
  script.runInContext(context)
  const contextSide: ContextSide = { ...context[BRIDGE] }
  delete context[BRIDGE]
  return contextSide
}

interface Command {
  type: 'load' | 'run' | 'interrupt' | 'unload'
  job: number
}

/** A body is put straight into memory of its job's realm. */
function allocate(header: string, bytes: number): Uint8Array {
  const { type, job }: Command = JSON.parse(header)
  if (type === 'load') contexts.set(job, createContext())
  return contexts.get(job)?.allocate(bytes) ?? new Uint8Array(bytes)
}

function receive(header: string, body: Uint8Array): void {
  const { type, job }: Command = JSON.parse(header)
  if (type === 'unload') {
    contexts.delete(job)
    return
  }
  current = contexts.get(job)
  current?.receive(header, body)
}

// Node would print what a task threw, and printing hands the task's own hooks some of this realm's functions.
process.on('unhandledRejection', () => {})
process.on('uncaughtException', () => process.exit(70))
const read = pipeReader(receive, allocate)
// One buffer serves every read, where `process.stdin` would make a new one for each 64 KiB.
const buffer = Buffer.allocUnsafe(READ_BYTES)
const callback = (bytes: number): boolean => {
  read(buffer.subarray(0, bytes))
  return true
}
const stdin: SocketConstructorOpts & ConnectOpts = { fd: STDIN, writable: false, onread: { buffer, callback } }
new Socket(stdin).on('end', () => process.exit(0))
send(JSON.stringify({ type: 'done' }))
