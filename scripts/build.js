/** Builds dist/: the library and command, and under dist/built/ the pages and the sandbox process. */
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
writeFileSync(BUILD_STAMP, '')
