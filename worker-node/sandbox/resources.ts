/** Keeps a sandbox process from crowding out the machine's owner. */
import { execFile } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { constants, setPriority } from 'node:os'
import { promisify } from 'node:util'

const NICE = constants.priority.PRIORITY_BELOW_NORMAL

/** Reading /proc is cheap. Elsewhere it takes a process. */
export const MEMORY_CHECK_MS = process.platform === 'linux' ? 50 : 1000

export function lowerPriority(pid: number): void {
  const attempts = [
    () => setPriority(pid, NICE),
    // Linux shares the processor out among sessions first, and a sandbox has one of its own.
    () => writeFileSync(`/proc/${pid}/autogroup`, String(NICE)),
    // Should the machine run out of memory, the sandbox goes first.
    () => writeFileSync(`/proc/${pid}/oom_score_adj`, '1000'),
  ]
  for (const attempt of attempts) {
    try {
      attempt()
    } catch {
      // Each is a courtesy that not every system offers.
    }
  }
}

/** All the memory that a process holds: its heap, its buffers and its WebAssembly. 0 if that cannot be told. */
export async function residentMb(pid: number): Promise<number> {
  const output = async (command: string, ...args: string[]): Promise<string> =>
    (await promisify(execFile)(command, args, { windowsHide: true })).stdout
  try {
    let kilobytes: string | undefined
    if (process.platform === 'linux') kilobytes = /VmRSS:(.*)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1]
    else if (process.platform !== 'win32') kilobytes = await output('ps', '-o', 'rss=', '-p', String(pid))
    else kilobytes = (await output('tasklist', '/fi', `pid eq ${pid}`, '/fo', 'csv', '/nh')).split('","').at(-1)
    return Number(kilobytes?.replace(/\D/g, '') ?? 0) / 1024
  } catch {
    return 0
  }
}
