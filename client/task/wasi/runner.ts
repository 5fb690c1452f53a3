/** Runs a WASI command once for each input. It is bundled into one string, and runs in the sandbox. */
import { ConsoleStdout, File, OpenFile, WASI } from '@bjorn3/browser_wasi_shim'
import { fromBinaryString } from '../../../shared/bytes.ts'
import { messageOf } from '../../../shared/errors.ts'
import { LIMITS } from '../../../shared/limits.ts'
import type { Runner, RunnerHost } from '../../../shared/sandbox/contract.ts'
import { AttachedFiles } from '../runner/attached.ts'
import { LineLog } from '../runner/line-log.ts'
import { faultOfModule, NO_SOCKETS, SOCKET_CALLS, WASI_MODULE } from './checks.ts'
import { FileSystem, Quota, WritableFile } from './file-system.ts'
import { type Invocation, invocationOf } from './invocation.ts'
import { PROGRAM_FILE, type ProgramSettings } from './settings.ts'

/** An error quotes this many of the last lines of stderr. */
const QUOTED_LINES = 5

export default (settings: ProgramSettings): Runner =>
  async (host) => {
    const [module, attached] = await Promise.all([compile(host, settings), AttachedFiles.open(host)])
    return async () =>
      (input: unknown, { index }: { index: number }) => {
        let invocation: Invocation
        try {
          invocation = invocationOf(input, index, settings.args)
        } catch (error) {
          throw host.error('invalid-value', messageOf(error))
        }
        return attached.during(() => run(host, settings.name, module, invocation, attached))
      }
  }

async function compile(host: RunnerHost, { name, base64 }: ProgramSettings): Promise<WebAssembly.Module> {
  const file = host.files.list().find((each) => each.name === PROGRAM_FILE)
  const bytes = file ? await host.files.read(file) : fromBinaryString(atob(base64 ?? ''))
  const module = await WebAssembly.compile(bytes as BufferSource).catch((error) => {
    const remedy =
      "Build it again, or if it uses features that this worker's engine lacks, choose workers with `where`."
    throw host.error('invalid-task', `${name} does not compile (${messageOf(error)}). ${remedy}`)
  })
  const fault = faultOfModule(module)
  if (fault) throw host.error('invalid-task', `${name} ${fault}`)
  return module
}

function run(
  host: RunnerHost,
  name: string,
  module: WebAssembly.Module,
  invocation: Invocation,
  attached: AttachedFiles,
): object {
  const disk = new FileSystem()
  for (const file of attached.list)
    disk.add(file.name, file.bytes, () => attached.bytesOf(file) ?? stop(new Error('A file is on its way.')))
  for (const { name, bytes } of invocation.files) disk.add(name, bytes.length, () => bytes)
  const stdin = Object.assign(new File([], { readonly: true }), { data: invocation.stdin })
  const stdout = new File([])
  const lastLines: string[] = []
  const stderr = new LineLog((line) => {
    console.error(line)
    if (lastLines.push(line) > QUOTED_LINES) lastLines.shift()
  })
  const descriptors = [
    new OpenFile(stdin),
    new WritableFile(stdout, new Quota(LIMITS.stdoutBytes, 'to stdout', 'Have it write less, or to a file.'), true),
    new ConsoleStdout((bytes) => stderr.write(bytes)),
    disk.open(),
  ]
  const args = [name.replace(/\.wasm$/i, ''), ...invocation.args]
  const system = new WASI(args, invocation.env, descriptors, { debug: false })
  const calls = {
    ...system.wasiImport,
    ...Object.fromEntries(
      SOCKET_CALLS.map((call) => [call, () => stop(host.error('invalid-task', `${name} ${NO_SOCKETS}`))]),
    ),
    // The library counts characters where it should count bytes.
    args_sizes_get: (countAt: number, bytesAt: number): number => {
      const memory = new DataView(system.inst.exports.memory.buffer)
      memory.setUint32(countAt, args.length, true)
      memory.setUint32(bytesAt, new TextEncoder().encode(`${args.join('\0')}\0`).length, true)
      return 0
    },
  }
  const fail = (how: string, fields: object): never => {
    const words = lastLines.join('\n')
    throw Object.assign(new Error(`${name} ${how}${words ? `: ${words}` : '.'}`), {
      name: 'ProgramError',
      stack: '',
      ...fields,
    })
  }
  let status: number
  try {
    status = system.start(new WebAssembly.Instance(module, { [WASI_MODULE]: calls }) as Parameters<WASI['start']>[0])
  } catch (error) {
    stderr.flush()
    if (error instanceof WebAssembly.RuntimeError) fail(`aborted (${error.message})`, {})
    throw error
  }
  stderr.flush()
  if (status !== 0) fail(`ended with status ${status}`, { status, stdout: stdout.data })
  return { stdout: stdout.data, files: disk.written() }
}

function stop(error: Error): never {
  throw error
}
