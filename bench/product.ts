/** The built package, set up as a user would have it: WebRTC, sandboxes and a store on disk. */

import { type ChildProcess, type Serializable, type SpawnOptions, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import type { Browser, Page } from 'playwright-core'
import type * as Library from '../index.ts'
import { findChromium } from '../scripts/browsers.js'
import { createDatabase } from '../scripts/postgres.js'
import type { Defer } from './harness.ts'

export const benchFile = (path: string): string => fileURLToPath(new URL(path, import.meta.url))
export const CLI = benchFile('../dist/cli/main.js')
export const library: typeof Library = await import(new URL('../dist/index.js', import.meta.url).href)

export function scratch(defer: Defer): string {
  const folder = mkdtempSync(join(tmpdir(), 'manyhands-bench-'))
  defer(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

export function start(defer: Defer, command: string, args: string[], options?: SpawnOptions): ChildProcess {
  const child = spawn(command, args, { stdio: 'ignore', ...options })
  const exited = once(child, 'exit')
  defer(() => child.kill('SIGKILL') && exited)
  return child
}

export interface Forked {
  child: ChildProcess
  /** Its first message. */
  greeting: string
  ask<Answer>(message: Serializable): Promise<Answer>
}

/** Starts one of the benchmark's own programs, and waits for it to speak. */
export async function fork(defer: Defer, path: string, ...args: string[]): Promise<Forked> {
  const flags = path.endsWith('.ts') ? ['--import', 'tsx'] : ['--expose-gc']
  const child = start(defer, process.execPath, [...flags, benchFile(path), ...args], {
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const ended = new AbortController()
  child.on('exit', () => ended.abort(new Error(`${path} has ended.`)))
  const next = async <Answer>(): Promise<Answer> => (await once(child, 'message', { signal: ended.signal }))[0]
  const ask = <Answer>(message: Serializable): Promise<Answer> => {
    child.send(message)
    return next()
  }
  return { child, ask, greeting: await next() }
}

export async function startMaster(defer: Defer, options?: Library.MasterOptions): Promise<Library.Master> {
  const master = await library.serveMaster({ port: 0, data: scratch(defer), ...options })
  defer(() => master.close())
  return master
}

/** Resolves once `count` workers have joined. */
export async function joined(master: Library.Cluster, count: number): Promise<void> {
  const lines = master.logs({ follow: true, last: 1 })
  while ((await master.workers()).length < count) await lines.next()
}

/** A master in this process, and a `manyhands worker` process with two slots and an empty cache. */
export async function startCluster(defer: Defer, options?: Library.MasterOptions): Promise<Library.Master> {
  const cache = scratch(defer)
  const master = await startMaster(defer, options)
  start(defer, process.execPath, [CLI, 'worker', master.joinUrl, '--slots', '2', '--transport', 'webrtc'], {
    env: { ...process.env, MANYHANDS_CACHE: cache },
  })
  await joined(master, 1)
  return master
}

/** A master in this process, and a tab that lends it two cores over WebRTC. */
export async function startTab(defer: Defer): Promise<{ master: Library.Master; browser: Browser; page: Page }> {
  const master = await startMaster(defer)
  const { chromium } = await import('playwright-core')
  const browser = await chromium.launch({ executablePath: findChromium(), args: ['--disable-gpu'] })
  defer(() => browser.close())
  const page = await browser.newPage()
  await page.addInitScript(`localStorage.setItem('manyhands', '{"cores": 2}')`)
  await page.goto(master.joinUrl)
  await page.getByRole('button', { name: 'Start', exact: true }).click()
  await page.getByText('over WebRTC').waitFor()
  return { master, browser, page }
}

export type Usage = Record<'cpuMs' | 'rssMb' | 'heapMb' | 'peakMb' | 'threads' | 'descriptors', number>

/** A master in a process of its own. `usage` first collects its garbage, unless it is told not to. */
export async function startHost(
  defer: Defer,
  data: string = scratch(defer),
): Promise<{ cluster: Library.Cluster; url: string; usage(collect?: boolean): Promise<Usage> }> {
  const { ask, greeting } = await fork(defer, 'parts/host.js', data)
  const cluster = await library.connect(greeting)
  defer(() => cluster.close())
  return { cluster, url: await cluster.joinLink(), usage: (collect = true) => ask<Usage>(collect) }
}

/** Returns its URL. */
export async function startPostgres(defer: Defer): Promise<string> {
  const [command, args, options] = createDatabase(scratch(defer), 'bench', 7330)
  const server = spawn(command, args, options)
  defer(() => server.kill('SIGINT') && once(server, 'exit'))
  for await (const words of (server.stderr as Readable).iterator({ destroyOnReturn: false })) {
    if (/ready to accept connections/.test(words)) break
  }
  return 'postgres://bench@127.0.0.1:7330/postgres'
}

/** Two threads that run one of the files in peers/. */
export function startPiscina(defer: Defer, file: string): { run(input: unknown): Promise<unknown> } {
  const { Piscina } = createRequire(import.meta.url)('piscina')
  const pool = new Piscina({ filename: benchFile(`peers/${file}`), minThreads: 2, maxThreads: 2, recordTiming: false })
  defer(() => pool.destroy())
  return pool
}

/** Starts one of the Python programs in peers/, which answers each array of inputs with one of results. */
export function startPython(defer: Defer, file: string): (inputs: number[]) => Promise<unknown[]> {
  const options: SpawnOptions = { cwd: scratch(defer), stdio: ['pipe', 'pipe', 'ignore'] }
  const child = start(defer, '/usr/bin/python3', ['-B', benchFile(`peers/${file}`)], options)
  defer(() => child.stdin?.end() && once(child, 'exit'))
  const lines = createInterface({ input: child.stdout as Readable })[Symbol.asyncIterator]()
  return async (inputs) => {
    child.stdin?.write(`${JSON.stringify(inputs)}\n`)
    const { value } = await lines.next()
    if (!value) throw new Error(`${file} did not answer. Install Debian's python3-distributed.`)
    return JSON.parse(value)
  }
}

/** Runs Node to its end, and returns how long it took and the most memory that it held. */
export async function measureProcess(
  args: string[],
  options?: SpawnOptions,
): Promise<{ seconds: number; peakMb: number }> {
  const report =
    "data:text/javascript,import{writeSync}from'fs';process.on('exit',()=>writeSync(3,''+process.resourceUsage().maxRSS))"
  const startedMs = performance.now()
  const child = spawn(process.execPath, ['--import', report, ...args], {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
  })
  const [[status], errors, kilobytes] = await Promise.all([
    once(child, 'close'),
    ...[2, 3].map((fd) => text(child.stdio[fd] as Readable)),
  ])
  if (status !== 0) throw new Error(`${args.join(' ')} ended with ${status}: ${errors}`)
  return { seconds: (performance.now() - startedMs) / 1000, peakMb: (Number(kilobytes) * 1024) / 1e6 }
}
