/** Files that last as long as this process. */
import { createHash } from 'node:crypto'
import { mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs'
import { hostname, tmpdir } from 'node:os'
import { join } from 'node:path'

const doomed = new Set<string>()
let prefix: string | undefined

/**
 * A new folder that is removed at exit. A signal or a crash prevents that, so its name has the process id, and the next
 * process to make one removes it.
 */
export function temporaryFolder(): string {
  if (prefix === undefined) {
    prefix = `manyhands-${processSpace()}-`
    sweep(prefix)
  }
  return removeAtExit(mkdtempSync(join(tmpdir(), `${prefix}${process.pid}-`)))
}

export function removeAtExit(path: string): string {
  if (doomed.size === 0) process.on('exit', removeAll)
  doomed.add(path)
  return path
}

export function keepAtExit(path: string): void {
  doomed.delete(path)
  if (doomed.size === 0) process.off('exit', removeAll)
}

export function removeNow(path: string): void {
  keepAtExit(path)
  remove(path)
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0)
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM'
  }
}

function removeAll(): void {
  for (const path of doomed) remove(path)
}

function remove(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true })
  } catch {
    // Windows refuses while a file is open. A later sweep takes it.
  }
}

/** Machines and containers may share the folder for temporary files, and one's process ids mean nothing to another. */
function processSpace(): string {
  const hash = createHash('sha256').update(hostname())
  try {
    hash.update(readlinkSync('/proc/self/ns/pid'))
  } catch {
    // Only Linux has such namespaces.
  }
  return hash.digest('hex').slice(0, 8)
}

function sweep(ours: string): void {
  try {
    for (const name of readdirSync(tmpdir())) {
      const pid = name.startsWith(ours) ? Number.parseInt(name.slice(ours.length), 10) : 0
      if (pid > 0 && !isRunning(pid)) remove(join(tmpdir(), name))
    }
  } catch {
    // A folder that cannot be listed may still be written to.
  }
}
