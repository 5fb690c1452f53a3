/**
 * Runs ahead of a task in a worker of the first edition, whose realm has no web platform. It is bundled into one string.
 *
 * Without it, a library that probes for `URL` would take another path there, and might answer wrongly. With it, the
 * task sees what it would see in any other worker. The moment that it needs something which that realm cannot supply,
 * every input fails as `OUTDATED`, whatever the task catches, and the master gives the work to another worker.
 */
import { fromBinaryString } from '../bytes.ts'
import type { TaskFile } from '../manifest.ts'
import { ERROR_KEY } from '../values/format.ts'
import { type Adapted, OUTDATED, TASK_FILE } from './contract.ts'
import { checkPicture } from './preview.ts'
import { serviceMethods } from './service.ts'
import { installWebPlatform } from './web/install.ts'

type Callable = (input: unknown, ctx: { shared?: unknown; preview?: (picture: unknown) => void }) => unknown

let outdated: Error | undefined
let rejectCurrent = (_: unknown): void => {}

function giveUp(): never {
  outdated ??= Object.assign(new Error('This worker is too old for the task.'), { name: OUTDATED })
  rejectCurrent(outdated)
  throw outdated
}

/** That edition can write no error, and reads one as a plain object. */
function holdsError(value: unknown, seen?: Set<object>): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen?.has(value)) return false
  if (value instanceof Error || typeof Reflect.get(value, ERROR_KEY) === 'string') return true
  const visited = (seen ?? new Set<object>()).add(value)
  const members = value instanceof Map || value instanceof Set ? [...value] : Object.values(value)
  return members.some((member) => holdsError(member, visited))
}

function checked(value: unknown): unknown {
  return outdated || holdsError(value) ? giveUp() : value
}

function watched(action: () => unknown, check: (value: unknown) => unknown): unknown {
  const fail = (error: unknown): never => {
    throw outdated ?? error
  }
  try {
    const value = action()
    if (typeof (value as Promise<unknown> | undefined)?.then !== 'function') return check(value)
    return new Promise((resolve, reject) => {
      rejectCurrent = reject
      if (outdated) reject(outdated)
      Promise.resolve(value).then(check, fail).then(resolve, reject)
    })
  } catch (error) {
    return fail(error)
  }
}

/** An input that the script could not read. It is the only kind that is an instance of one of that realm's classes. */
function isFailure(input: unknown): input is { message: string } {
  return (
    Object.prototype.toString.call(input) === '[object Object]' && Object.getPrototypeOf(input) !== Object.prototype
  )
}

function guarded(task: Callable): Callable {
  let sawShared = false
  return (input, ctx) => {
    if (isFailure(input)) throw new Error(input.message)
    if (!sawShared) checked(ctx.shared)
    sawShared = true
    ctx.preview = checkPicture
    return watched(() => task(checked(input), ctx), checked)
  }
}

export default async function adapt({ code, service, parts, hasFiles, preloaded }: Adapted): Promise<unknown> {
  const embedded = new Map(preloaded)
  installWebPlatform({
    sourceOf: (part) => parts[part] ?? giveUp(),
    urls: { parse: giveUp, change: giveUp, parseQuery: giveUp },
    files: {
      list: (): TaskFile[] => (hasFiles ? giveUp() : []),
      read: giveUp,
      readBlock: giveUp,
      preloaded: (name) => fromBinaryString(atob(embedded.get(name) ?? giveUp())),
    },
    defer: (callback) => void setTimeout(callback),
    report,
    randomness: giveUp,
  })
  Object.assign(globalThis, { reportError: report, Atomics: new Proxy({}, { get: giveUp }) })
  // biome-ignore lint/security/noGlobalEval: the task's code must run under its own name, for its stack frames
  const evaluate = eval
  const start = (): unknown => evaluate(`${code}\n//# sourceURL=${TASK_FILE}`)
  const exported = await watched(start, (value) => (outdated ? giveUp() : value))
  if (!service) return typeof exported === 'function' ? guarded(exported as Callable) : exported
  return Object.fromEntries(Array.from(serviceMethods(exported as object), ([name, method]) => [name, guarded(method)]))
}

function report(error: unknown): void {
  queueMicrotask(() => {
    throw error
  })
}
