/** Builds dist/: the library and command, and under dist/built/ the pages, the sandboxes' code and the store's thread. */
import { createHash } from 'node:crypto'
import { chmodSync, copyFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'vite'
import { bundle, bundleExpression, bundleParts } from './bundle.js'
import { buildCommonJs } from './commonjs.js'
import { BUILD_STAMP, ROOT, runTool } from './tools.js'

process.chdir(ROOT)
rmSync('dist', { recursive: true, force: true })
runTool('tsc', ['-p', 'tsconfig.build.json'])
chmodSync('dist/cli/main.js', 0o755)
await buildCommonJs()
await build({ logLevel: 'warn' })

const parts = bundleParts()
const adapter = bundleExpression('shared/sandbox/adapter.ts')
const hash = createHash('sha256').update(JSON.stringify({ adapter, parts })).digest('hex')
writeFileSync('dist/built/adapter.json', JSON.stringify({ adapter, parts, hash }))

for (const language of ['python', 'wasi'])
  writeFileSync(`dist/built/${language}-runner.js`, bundleExpression(`client/task/${language}/runner.ts`))
for (const name of ['harness.py', 'precompile.py']) copyFileSync(`client/task/python/${name}`, `dist/built/${name}`)

const define = {
  CONTEXT_SOURCE: JSON.stringify(bundle('worker-node/sandbox/context.ts')),
  PART_SOURCES: JSON.stringify(parts),
}
writeFileSync('dist/built/freeze.cjs', bundle('worker-node/sandbox/freeze.ts', { platform: 'node' }))
writeFileSync('dist/built/sandbox.cjs', bundle('worker-node/sandbox/process.ts', { platform: 'node', define }))
writeFileSync(
  'dist/built/store.cjs',
  bundle('master/store/sqlite-thread.ts', { platform: 'node', packages: 'external' }),
)
writeFileSync(BUILD_STAMP, '')
