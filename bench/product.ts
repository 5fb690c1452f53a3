/** The built package, set up as a user would have it: WebRTC, sandboxes and a store on disk. */
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type * as Library from '../index.ts'
import type { Defer } from './harness.ts'

export const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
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

/** A master in this process, and a `manyhands worker` process with two slots. */
export async function startCluster(defer: Defer): Promise<Library.Master> {
  const master = await startMaster(defer)
  start(defer, process.execPath, [CLI, 'worker', master.joinUrl, '--slots', '2', '--transport', 'webrtc'])
  await joined(master, 1)
  return master
}
