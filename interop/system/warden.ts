import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'

/** Keeps the last line that it is sent, and kills the processes named there when its input ends. */
const SCRIPT = 'while read -r line; do ids=$line; done; [ -z "$ids" ] || kill -9 $ids'

const watched = new Set<number>()
let warden: ChildProcess | undefined

/**
 * Makes sure that the process `pid`, or the group `-pid`, dies with this one, even by `kill -9`. It may be too busy to see its pipe
 * close, or not be looking. On Windows, Node's job object does this already.
 * Returns the function to call once the process has exited.
 */
export function killWithParent(pid: number): () => Promise<void> {
  if (process.platform === 'win32') return async () => {}
  if (!warden) {
    warden = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'ignore', 'ignore'], env: {}, detached: true })
    // A system without a shell goes without a warden.
    warden.on('error', () => {}).stdin?.on('error', () => {})
  }
  const own = warden
  const report = (): unknown => own.stdin?.write(`${[...watched].join(' ')}\n`)
  watched.add(pid)
  report()
  return async () => {
    watched.delete(pid)
    report()
    if (watched.size > 0) return
    warden = undefined
    own.stdin?.end()
    if (own.exitCode === null && own.signalCode === null) await once(own, 'exit').catch(() => {})
  }
}
