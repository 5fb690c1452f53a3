/** Why a file cannot run as a WASI command, and how to build one that can. */
export const HOW_TO_BUILD =
  'Build it as a WASI preview 1 command, and give the .wasm as the task: `clang --target=wasm32-wasi -O2 main.c -o main.wasm` ' +
  'with wasi-sdk, `cargo build --release --target wasm32-wasip1`, or `GOOS=wasip1 GOARCH=wasm go build`.'
export const NO_THREADS =
  'needs threads, and a task has one: the cluster runs inputs in parallel instead. ' +
  'Build it without -pthread or OpenMP, for wasm32-wasi or wasm32-wasip1, and not for a -threads target.'
export const NO_SOCKETS =
  'needs sockets, and a task has no network. Build it for plain wasm32-wasi or wasm32-wasip1 without its network code, ' +
  'and attach the data that it would fetch.'
export const WASI_MODULE = 'wasi_snapshot_preview1'

/** Go and Rust import these whether they use them or not, so only a call of one is a fault. */
export const SOCKET_CALLS = ['sock_accept', 'sock_recv', 'sock_send', 'sock_shutdown']

export function faultOfStart(bytes: Uint8Array): string | undefined {
  if (String.fromCharCode(...bytes.subarray(0, 4)) !== '\0asm') return `is not WebAssembly. ${HOW_TO_BUILD}`
  return bytes[6] === 1 ? `is a component, for WASI preview 2 or later. ${HOW_TO_BUILD}` : undefined
}

export function faultOfModule(module: WebAssembly.Module): string | undefined {
  const imports = WebAssembly.Module.imports(module)
  const exports = WebAssembly.Module.exports(module).map(({ name }) => name)
  if (imports.some(({ name }) => /thread.?spawn|pthread_create/.test(name)) || exports.includes('wasi_thread_start'))
    return NO_THREADS
  if (imports.some(({ name }) => name.startsWith('sock_') && !SOCKET_CALLS.includes(name))) return NO_SOCKETS
  const foreign = imports.find((each) => each.module !== WASI_MODULE)
  const lacking = ['_start', 'memory'].find((name) => !exports.includes(name))
  if (!foreign && !lacking) return undefined
  const why = foreign ? `imports ${foreign.module}.${foreign.name}` : `exports no ${lacking}`
  return `is no WASI command: it ${why}. ${HOW_TO_BUILD} To call a library's functions, import it from a JavaScript task.`
}
