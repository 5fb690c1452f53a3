import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import { builtFile } from '../../interop/system/installed.ts'
import { killWithParent } from '../../interop/system/warden.ts'
import { NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import type { BlockPlace, Load, Note, Output, Run, Sandbox } from '../../shared/sandbox/contract.ts'
import { pipeHead, pipeReader } from './pipe.ts'
import { lowerPriority, MemoryWatch } from './resources.ts'

export const DEFAULT_MEMORY_MB = 2048

/** The layers that stand behind the vm context, should a task find a way out of it. */
export function nodeArguments(memoryMb: number): string[] {
  const [freeze, script] = [builtFile('freeze.cjs'), builtFile('sandbox.cjs')]
  return [
    // From Node 25, this denies the network too.
    process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
    `--allow-fs-read=${freeze}`,
    `--allow-fs-read=${script}`,
    // A leaked object of the process then has no `Function` to compile with, and no prototype to poison.
    '--disallow-code-generation-from-strings',
    `--require=${freeze}`,
    // Without this flag, `import()` rejects with an error of the process instead of asking us.
    '--experimental-vm-modules',
    // So that the heap is collected before it reaches the cap.
    `--max-old-space-size=${Math.round(memoryMb * 0.75)}`,
    '--no-warnings',
    script,
  ]
}

/** Node copies this variable into a child's environment, unless it is set there. */
const NO_COVERAGE = { NODE_V8_COVERAGE: '' }
const ENV = '/usr/bin/env'

/**
 * Coverage and tracing tools patch `spawn`, to preload themselves into every child through NODE_OPTIONS. They have
 * no business in a sandbox, and could not read their own files there. `env -i` removes whatever they have added.
 */
function withoutEnvironment(args: string[]): [command: string, args: string[]] {
  const canClear = process.platform !== 'win32' && existsSync(ENV) && !process.execPath.includes('=')
  return canClear ? [ENV, ['-i', process.execPath, ...args]] : [process.execPath, args]
}

/** A sandbox that is a child process with no environment and no permissions. */
export class ProcessSandbox implements Sandbox {
  readonly ready: Promise<void>
  readonly sharesFate = false
  readonly #memoryMb: number
  readonly #child: ChildProcessWithoutNullStreams
  readonly #memory: MemoryWatch
  readonly #exited: Promise<void>
  /** The process answers commands in their order. */
  readonly #waiting: { resolve(output: Output): void; reject(error: Error): void }[] = []
  #death: ManyhandsError | undefined

  constructor(onNote: (note: Note) => void, memoryMb: number) {
    this.#memoryMb = memoryMb
    // Its own process group keeps a terminal's Ctrl-C from it, so that running work can finish.
    const detached = process.platform !== 'win32'
    const child = spawn(...withoutEnvironment(nodeArguments(memoryMb)), {
      env: NO_COVERAGE,
      detached,
      windowsHide: true,
    })
    this.#child = child
    this.#memory = new MemoryWatch(child.pid ?? 0, memoryMb, () => this.#die(this.#outOfMemory))
    if (child.pid !== undefined) lowerPriority(child.pid)
    const release = child.pid === undefined ? undefined : killWithParent(child.pid)
    const read = pipeReader((header, body) => {
      const message = JSON.parse(header)
      if (message.type === 'done') this.#waiting.shift()?.resolve({ ...message, body })
      else if (message.type === 'broken') this.#die('it ran out of memory, or broke JavaScript itself')
      else onNote({ ...message, body })
    })
    let lastWords = ''
    child.stderr.on('data', (chunk) => {
      lastWords = `${lastWords}${chunk}`.slice(0, 4096)
    })
    child.stdout.on('data', (chunk) => {
      try {
        read(chunk)
      } catch (error) {
        this.#die(messageOf(error))
      }
    })
    child.stdin.on('error', () => {})
    child.on('error', (error) => this.#die(error.message))
    this.#exited = new Promise((resolve) => {
      child.on('close', (status, signal) => {
        this.#die(
          /out of memory/i.test(lastWords) ? this.#outOfMemory : `it ended with ${signal ?? `status ${status}`}`,
        )
        resolve(release?.())
      })
    })
    this.ready = this.#answer().then(
      () => {},
      (error) => {
        const why = lastWords.trim() || messageOf(error)
        const cause = /ERR_ACCESS_DENIED/.test(why)
          ? 'another tool, such as one for coverage, has preloaded itself into it. Start the worker outside that tool'
          : 'check that manyhands and Node, 20.18 or later, are still installed, and start the worker again'
        throw new ManyhandsError('crashed', `The sandbox process cannot start; ${cause}. ${why}`)
      },
    )
    this.ready.catch(() => {})
  }

  async load(load: Load, rest?: Uint8Array): Promise<void> {
    this.#send('load', load, rest)
    await this.#answer()
  }

  async run(run: Run): Promise<Output> {
    this.#memory.start()
    this.#send('run', run)
    return this.#answer().finally(() => this.#memory.stop())
  }

  deliver(job: number, place: BlockPlace, body: Uint8Array): void {
    this.#send('deliver', { job, ...place, body })
  }

  interrupt(job: number, index: number): void {
    this.#send('interrupt', { job, ...{ index }, body: NO_BYTES })
  }

  unload(job: number): void {
    this.#send('unload', { job, body: NO_BYTES })
  }

  kill(): Promise<void> {
    this.#die('it was stopped')
    return this.#exited
  }

  get #outOfMemory(): string {
    return `it ran out of memory: the worker allows ${this.#memoryMb} MB, which --memory sets`
  }

  #send(type: string, { body, ...fields }: { job: number; body: Uint8Array }, rest: Uint8Array = NO_BYTES): void {
    const { stdin } = this.#child
    stdin.cork()
    stdin.write(pipeHead(JSON.stringify({ type, ...fields }), body.length + rest.length))
    stdin.write(body)
    if (rest.length > 0) stdin.write(rest)
    stdin.uncork()
  }

  #answer(): Promise<Output> {
    if (this.#death) return Promise.reject(this.#death)
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }))
  }

  #die(why: string): void {
    this.#death ??= new ManyhandsError('crashed', `its sandbox died (${why}).`)
    this.#child.kill('SIGKILL')
    for (const { reject } of this.#waiting.splice(0)) reject(this.#death)
  }
}
