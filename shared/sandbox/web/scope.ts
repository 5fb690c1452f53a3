/** What libraries probe to recognise a Web Worker. It is the same on every volunteer's machine. */
import { TASK_ORIGIN } from '../../manifest.ts'
import { NO_IMPORT } from '../remedies.ts'
import type { Part } from './platform.ts'

const isGlobal = { value: (value: unknown): boolean => value === globalThis }
const WorkerGlobalScope = Object.defineProperty(class WorkerGlobalScope {}, Symbol.hasInstance, isGlobal)
class DedicatedWorkerGlobalScope extends WorkerGlobalScope {}

const [protocol, host] = TASK_ORIGIN.split('//')
const pathname = '/task.js'
const href = `${TASK_ORIGIN}${pathname}`

/** It never calls back, which the language allows. A real one would run a task's code after its batch has ended. */
class InertRegistry {
  register(): void {}

  unregister(): boolean {
    return false
  }
}

export default (() => ({
  WorkerGlobalScope,
  DedicatedWorkerGlobalScope,
  FinalizationRegistry: InertRegistry,
  location: {
    ...{ href, origin: TASK_ORIGIN, protocol, host, hostname: host, port: '', pathname, search: '', hash: '' },
    toString: () => href,
  },
  navigator: {
    ...{ userAgent: 'manyhands', appName: 'Netscape', appVersion: '', platform: '', product: 'Gecko' },
    ...{ language: 'en-US', languages: ['en-US'], hardwareConcurrency: 1, onLine: false },
  },
  origin: TASK_ORIGIN,
  isSecureContext: true,
  crossOriginIsolated: false,
  importScripts: (...urls: unknown[]): void => {
    if (urls.length > 0) throw new TypeError(`A running task cannot load "${urls[0]}". ${NO_IMPORT}`)
  },
  postMessage: (): void => {},
})) satisfies Part
