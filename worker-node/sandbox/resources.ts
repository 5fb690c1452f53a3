/** Keeps a sandbox process from crowding out the machine's owner. */
import { execFile } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { constants, setPriority } from 'node:os'
import { promisify } from 'node:util'

const NICE = constants.priority.PRIORITY_BELOW_NORMAL

/** Reading /proc is cheap. Elsewhere it takes a process. */
const SHORTEST_PAUSE_MS = process.platform === 'linux' ? 50 : 1000
/** Faster than one thread can fill fresh memory. */
const FILLS_MB_PER_MS = 10
const LONGEST_PAUSE_MS = Math.max(500, SHORTEST_PAUSE_MS)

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

/** Checks the memory of a process while it works, the more often the nearer it is to its cap. */
export class MemoryWatch {
  readonly #pid: number
  readonly #capMb: number
  readonly #exceeded: () => void
  #watching = false
  /** It carries over from one spell of work to the next, so that many short ones are checked too. */
  #dueAtMs = 0
  #timer: NodeJS.Timeout | undefined

  constructor(pid: number, capMb: number, exceeded: () => void) {
    this.#pid = pid
    this.#capMb = capMb
    this.#exceeded = exceeded
  }

  start(): void {
    this.#watching = true
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => void this.#check(), Math.max(0, this.#dueAtMs - performance.now()))
  }

  stop(): void {
    this.#watching = false
    clearTimeout(this.#timer)
    if (performance.now() >= this.#dueAtMs) void this.#check()
  }

  async #check(): Promise<void> {
    this.#dueAtMs = performance.now() + SHORTEST_PAUSE_MS
    const roomMb = this.#capMb - (await residentMb(this.#pid))
    const pauseMs = Math.min(Math.max(SHORTEST_PAUSE_MS, roomMb / FILLS_MB_PER_MS), LONGEST_PAUSE_MS)
    this.#dueAtMs = performance.now() + pauseMs
    if (roomMb < 0) this.#exceeded()
    else if (this.#watching) this.start()
  }
}

/** All the memory that a process holds: its heap, its buffers and its WebAssembly. 0 if that cannot be told. */
async function residentMb(pid: number): Promise<number> {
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
