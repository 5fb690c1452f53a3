/** Starts Pyodide, and runs a Python task in it. It is bundled into one string, and runs in the sandbox. */
import type { loadPyodide, PyodideAPI } from 'pyodide'
import type { PyBuffer } from 'pyodide/ffi'
import { fromBinaryString } from '../../../shared/bytes.ts'
import { messageOf } from '../../../shared/errors.ts'
import { urlOfFile } from '../../../shared/manifest.ts'
import { type Runner, type RunnerHost, TASK_FILE } from '../../../shared/sandbox/contract.ts'
import type { TaskContext } from '../../types.ts'
import { AttachedFiles } from '../runner/attached.ts'
import { LineLog } from '../runner/line-log.ts'
import { FIRST_MAPPED_LINE, PYODIDE_FOLDER, type PythonSettings } from './settings.ts'
import { ValueBridge } from './values.ts'

/** A failure, as harness.py describes it. */
type Described =
  | { code: 'invalid-task' | 'invalid-value'; message: string }
  | { name: string; message: string; traceback: string; frames: [path: string, line: number, name: string][] }

const WORK = '/work'
const READ_ONLY = 0o444
/** Emscripten's EAGAIN and EACCES. */
const [TRY_AGAIN, DENIED] = [6, 2]
// biome-ignore lint/security/noGlobalEval: Pyodide travels as files, and a task cannot import
const evaluate = eval

const randomSeed = (): number => Math.floor(Math.random() * 2 ** 53)

export default (settings: PythonSettings): Runner =>
  async (host) => {
    const logs = [new LineLog(console.log), new LineLog(console.error)] as const
    const [python, attached] = await Promise.all([start(host, settings, logs), AttachedFiles.open(host)])
    addFiles(python, settings, attached)
    const bridge = new ValueBridge()
    let context: TaskContext | undefined
    const callbacks = {
      take: (number: number) => bridge.take(number),
      give: (data: PyBuffer) => bridge.give(data.toJs()),
      progress: (fraction: number) => context?.progress(fraction),
      preview: (text: string) => context?.preview(bridge.decode(text) as never),
      checkpoint: (text: string) => context?.checkpoint(bridge.decode(text)),
    }
    const { set_up: setUp, load, run } = python.pyimport('_manyhands')
    setUp(callbacks, JSON.stringify(settings.providers))

    const read = (answer: string): unknown => {
      for (const log of logs) log.flush()
      if (answer[0] !== '!') return bridge.decode(answer)
      bridge.clear()
      throw errorOf(host, settings, JSON.parse(answer.slice(1)))
    }
    /** The harness catches every exception, so one that reaches JavaScript has broken the interpreter. */
    const broke = (error: unknown): never => {
      host.discard()
      throw new Error(
        `Python itself has failed (${messageOf(error).slice(0, 200)}), as after os._exit(), a stack overflow or a crash in compiled code.`,
      )
    }
    const call = (enter: () => string | PromiseLike<string>): unknown => {
      let answer: ReturnType<typeof enter>
      try {
        answer = enter()
      } catch (error) {
        return broke(error)
      }
      return typeof answer === 'string' ? read(answer) : Promise.resolve(answer).then(read, broke)
    }
    let shared: { value: unknown } | undefined
    const task = (input: unknown, ctx: TaskContext): unknown =>
      attached.during(() => {
        context = ctx
        const sharedText = shared && Object.is(shared.value, ctx.shared) ? '' : bridge.encode(ctx.shared)
        // Python may not have got as far as taking it.
        if (sharedText) shared = undefined
        const [text, resumed] = [bridge.encode(input), ctx.resumed === undefined ? '' : bridge.encode(ctx.resumed)]
        const result = call(() => run(text, ctx.index, randomSeed(), sharedText, resumed))
        shared = { value: ctx.shared }
        return result
      })
    return async () => {
      try {
        host.rewind()
        await attached.during(() => call(() => load(settings.sources[0]?.[0], randomSeed())))
        return task
      } catch (error) {
        // A top level that threw would be run again for each input, and so would Pyodide's start.
        return () => Promise.reject(error)
      }
    }
  }

async function start(
  host: RunnerHost,
  { lock }: PythonSettings,
  [stdout, stderr]: readonly [LineLog, LineLog],
): Promise<PyodideAPI> {
  const folder = urlOfFile(PYODIDE_FOLDER)
  const exportsOf = async (name: string): Promise<{ loadPyodide: typeof loadPyodide; default: never }> =>
    evaluate(`${await (await fetch(folder + name)).text()}\n//# sourceURL=${name}`)
  const [loader, engine] = await Promise.all([exportsOf('pyodide.js'), exportsOf('pyodide.asm.js')])
  const python = await loader.loadPyodide({
    indexURL: folder,
    packageBaseUrl: folder,
    lockFileContents: JSON.stringify(lock),
    createPyodideModule: engine.default,
    // Equal inputs must give equal results, and the order of a set of strings depends on the hash's seed.
    env: { HOME: WORK, PYTHONHASHSEED: '0', PYTHONUNBUFFERED: '1', MPLBACKEND: 'Agg' },
  })
  python.setStdout(stdout)
  python.setStderr(stderr)
  python.setStdin({ stdin: () => null })
  const faults: string[] = []
  const names = Object.keys(lock.packages)
  if (names.length > 0)
    await python.loadPackage(names, {
      checkIntegrity: false,
      messageCallback: () => {},
      errorCallback: (text) => faults.push(text),
    })
  if (faults.length > 0)
    throw host.error('invalid-task', `a package cannot be installed. ${faults.join(' ').slice(-600)}`)
  return python
}

function addFiles({ FS }: PyodideAPI, { sources }: PythonSettings, attached: AttachedFiles): void {
  const write = (name: string, bytes: Uint8Array): string => {
    const path = `${WORK}/${name}`
    FS.mkdirTree(path.slice(0, path.lastIndexOf('/')))
    FS.writeFile(path, bytes)
    return path
  }
  for (const [name, base64] of sources) write(name, fromBinaryString(atob(base64)))
  const fixed = new Set<object>()
  const isSource = new Set(sources.map(([name]) => name))
  for (const file of attached.list.filter(({ name }) => !isSource.has(name))) {
    const path = write(file.name, new Uint8Array(0))
    FS.chmod(path, READ_ONLY)
    const get = (): Uint8Array => {
      const bytes = attached.bytesOf(file)
      if (bytes) return bytes
      throw new FS.ErrnoError(TRY_AGAIN)
    }
    Object.defineProperties(FS.lookupPath(path, {}).node, { contents: { get }, usedBytes: { value: file.bytes } })
    for (let at = path; at !== WORK; at = at.slice(0, at.lastIndexOf('/'))) fixed.add(FS.lookupPath(at, {}).node)
  }
  // A file's own mode does not keep it from being deleted or replaced, which the next input would see.
  for (const name of ['unlink', 'rename'] as const) {
    const change: (...paths: string[]) => void = FS[name]
    FS[name] = (...paths: string[]): void => {
      if (paths.some((path) => fixed.has(FS.analyzePath(path, true).object))) throw new FS.ErrnoError(DENIED)
      change(...paths)
    }
  }
}

function errorOf(host: RunnerHost, { sources }: PythonSettings, failure: Described): Error {
  if ('code' in failure) return host.error(failure.code, failure.message)
  const { name, message, frames, traceback } = failure
  const stack = frames.flatMap(([path, line, where]) => {
    const file = sources.findIndex(([source]) => path === `${WORK}/${source}`)
    return file < 0 ? [] : `    at ${where} (${TASK_FILE}:${FIRST_MAPPED_LINE + line}:${file + 1})`
  })
  return Object.assign(new Error(message), {
    name,
    stack: stack.join('\n'),
    traceback: traceback.replaceAll(`"${WORK}/`, '"'),
  })
}
