/** Builds dist/: the library and command, and under dist/built/ the pages, the sandbox process and the store's thread. */
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'vite'
import { bundle } from './bundle.js'
import { BUILD_STAMP, ROOT, runTool } from './tools.js'

process.chdir(ROOT)
rmSync('dist', { recursive: true, force: true })
runTool('tsc', ['-p', 'tsconfig.build.json'])
chmodSync('dist/cli/main.js', 0o755)
await build({ logLevel: 'warn' })

const define = { CONTEXT_SOURCE: JSON.stringify(bundle('worker-node/sandbox/context.ts')) }
writeFileSync('dist/built/sandbox.cjs', bundle('worker-node/sandbox/process.ts', { platform: 'node', define }))
writeFileSync(
  'dist/built/store.cjs',
  bundle('master/store/sqlite-thread.ts', { platform: 'node', packages: 'external' }),
)
writeFileSync(BUILD_STAMP, '')
