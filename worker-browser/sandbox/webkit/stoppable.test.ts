import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT } from '../../../test/support/processes.ts'
import { ENDLESS } from '../../../test/support/wasm.ts'
import { START_EXPORT, TABLE_EXPORT, withChecks } from './stoppable.ts'

const instantiate = (bytes, imports) =>
  new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.from(bytes)), imports).exports

test.each(Object.entries(ENDLESS))('an endless %s comes back to JavaScript', (_, bytes) => {
  const exported = instantiate(withChecks(bytes))
  const passingOn = [0, 97, 115, 109, 1, 0, 0, 0, 1, 4, 1, 96, 0, 0, 2, 7, 1, 1, 97, 1, 98, 0, 0, 7, 5, 1, 1, 98, 0, 0]
  const b = () => {
    throw new Error('stopped')
  }
  exported[TABLE_EXPORT].set(0, instantiate(passingOn, { a: { b } }).b)
  expect(() => (exported[START_EXPORT] ?? exported.f)(100)).toThrow('stopped')
})

test.each([
  'sql.js/dist/sql-wasm.wasm',
  '@jsquash/webp/codec/enc/webp_enc_simd.wasm',
  '@jsquash/resize/lib/resize/pkg/squoosh_resize_bg.wasm',
])('%s stays valid, with the same imports', (path) => {
  const bytes = readFileSync(join(ROOT, 'node_modules', path))
  const [before, after] = [bytes, withChecks(bytes)].map((each) =>
    WebAssembly.Module.imports(new WebAssembly.Module(each)),
  )
  expect(after).toEqual(before)
})
