/** The sandbox process: a vm context for each job, and the pipe to the worker. It is bundled into one file. */
import { writeSync } from 'node:fs'
import { type ConnectOpts, Socket, type SocketConstructorOpts } from 'node:net'
import { types } from 'node:util'
import vm from 'node:vm'
import { BRIDGE, type ContextSide, type ProcessSide } from './bridge.ts'
import { natives } from './natives.ts'
import { pipeHead, pipeReader } from './pipe.ts'

/** The bundle of context.ts, put here by the build. */
declare const CONTEXT_SOURCE: string

const STDIN = 0
const STDOUT = 1
const READ_BYTES = 256 * 1024
const contexts = new Map<number, Context>()
/** The context whose batch is running. No other runs a task's code. */
let running: Context | undefined
/** Made while there is nothing to do, for the next job. No task has touched it. */
let spare: Context | undefined

function refuseImport(specifier: string): never {
  throw running?.side.importError(String(specifier))
}

const script = new vm.Script(CONTEXT_SOURCE, { filename: 'manyhands-realm', importModuleDynamically: refuseImport })

/** Blocks until written, so that a note leaves even though the task that sent it never yields. */
function send(header: string, body: Uint8Array = new Uint8Array(0)): void {
  const head = pipeHead(header, body.length)
  for (const bytes of body.length < READ_BYTES ? [Buffer.concat([head, body])] : [head, body])
    for (let at = 0; at < bytes.length; ) at += writeSync(STDOUT, bytes, at)
}

/** A job's context, and the timers that keep it alive. */
interface Context {
  side: ContextSide
  timers: Map<number, () => void>
}

function createContext(): Context {
  const timers: Context['timers'] = new Map()
  const processSide: ProcessSide = {
    ...natives,
    send,
    answer: (header, body) =>
      void setImmediate(() => {
        const ran = running !== undefined
        running = undefined
        if (![...contexts.values()].includes(context)) release(context)
        send(header, body)
        if (ran) spare ??= createContext()
      }),
    startTimer: (id, ms) => {
      const fire = (): void => {
        timers.delete(id)
        side.fire(id)
      }
      const stop =
        ms > 0 ? clearTimeout.bind(null, setTimeout(fire, ms)) : clearImmediate.bind(null, setImmediate(fire))
      timers.set(id, stop)
    },
    stopTimer: (id) => {
      timers.get(id)?.()
      timers.delete(id)
    },
  }
  // An ordinary context puts an interceptor in front of every global, which slows a task about fortyfold.
  const scope = vm.createContext(vm.constants.DONT_CONTEXTIFY, { importModuleDynamically: refuseImport })
  scope[BRIDGE] = processSide
  script.runInContext(scope)
  const side: ContextSide = { ...scope[BRIDGE] }
  delete scope[BRIDGE]
  const context = { side, timers }
  return context
}

/** Stops the timers of a context that has been unloaded. One that is still running needs them until it has answered. */
function release(context: Context | undefined): void {
  if (context !== running) for (const stop of context?.timers.values() ?? []) stop()
}

interface Command {
  type: 'load' | 'run' | 'deliver' | 'interrupt' | 'unload'
  job: number
}

/** A body is put straight into memory of its job's realm. */
function allocate(header: string, bytes: number): Uint8Array {
  const { type, job }: Command = JSON.parse(header)
  if (type === 'load') {
    contexts.set(job, spare ?? createContext())
    spare = undefined
  }
  return contexts.get(job)?.side.allocate(bytes) ?? new Uint8Array(bytes)
}

function receive(header: string, body: Uint8Array): void {
  const { type, job }: Command = JSON.parse(header)
  if (type === 'unload') {
    const context = contexts.get(job)
    contexts.delete(job)
    release(context)
    return
  }
  const context = contexts.get(job)
  if (type === 'run') running = context
  context?.side.receive(header, body)
}

/** Whether a value is one of this process's own, as an error of ours would be. */
function isOurs(value: unknown): boolean {
  for (let each = value; Object(each) === each && !types.isProxy(each); each = Object.getPrototypeOf(each))
    if (each === Object.prototype) return true
  return false
}

function tellRunning(event: 'rejected' | 'handled', promise: unknown, reason: unknown): void {
  if (!isOurs(promise)) running?.side[event](promise, isOurs(reason) ? 'The sandbox could not do that.' : reason)
}

// Node would print what a task threw, and printing hands the task's own hooks some of this realm's functions.
process.on('unhandledRejection', (reason, promise) => tellRunning('rejected', promise, reason))
process.on('rejectionHandled', (promise) => tellRunning('handled', promise, undefined))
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
spare = createContext()
send(JSON.stringify({ type: 'done' }))
