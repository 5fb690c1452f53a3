// Runs a C program on every file of a folder. Build it first, with wasi-sdk or Debian's clang, lld and wasi-libc:
// clang --target=wasm32-wasi --sysroot=/usr -O2 examples/wasi/words.c -o words.wasm
// npx tsx examples/wasi/main.ts words.wasm texts counts [--workers 2] [--host 0.0.0.0]
import { mkdir, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { parseArgs } from 'node:util'
import { files, type NamedFile, type ProgramResult, registerNode, serveMaster } from 'manyhands'
import { FLAGS, gather, printShares } from '../helpers.ts'

const { values, positionals } = parseArgs({ allowPositionals: true, options: FLAGS })
await using master = await serveMaster({ title: 'Word counts', host: values.host, port: Number(values.port) })
await using _worker = await registerNode(master.joinUrl)
await gather(master, Number(values.workers))

const [program = 'words.wasm', from = 'texts', to = 'counts'] = positionals
const texts = files(from)
const names = await texts.names()
for await (const run of master.map<NamedFile, ProgramResult>(texts, program, { args: ['{}', 'counts.txt'] })) {
  const path = join(to, `${names.shift()}`)
  process.stdout.write(run.stdout)
  await mkdir(dirname(path), { recursive: true })
  await writeFile(path, run.files[0]?.bytes ?? '')
}
await printShares(master, 'files')
