// Finds the centres of three clouds of points with k-means. Each step of the algorithm is one round of a pool.
// npx tsx examples/k-means/main.ts
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { range, serveMaster } from 'manyhands'
import type { Point, Sum } from './assign.ts'

const CLOUDS = [10, 10, 40, 70, 80, 30]
const PARTS = 100

const folder = mkdtempSync(join(tmpdir(), 'points-'))
process.on('exit', () => rmSync(folder, { recursive: true }))
const file = join(folder, 'points.bin')
const scatter = (): number => 10 * (Math.random() - Math.random())
writeFileSync(
  file,
  Float32Array.from({ length: 400_000 }, (_, i) => (CLOUDS[i % CLOUDS.length] ?? 0) + scatter()),
)

await using master = await serveMaster({ port: 0, slots: 2 })
await using pool = master.pool<number, Sum[], Point[]>(new URL('./assign.ts', import.meta.url), { attach: [file] })

let centres: Point[] = [
  [0, 0],
  [5, 10],
  [10, 5],
]
for (let round = 1, moved = 1; moved > 1e-6; round++) {
  const parts = await pool.map(range(0, PARTS), { shared: centres }).results()
  const next = centres.map((centre, k): Point => {
    const total = (field: 0 | 1 | 2): number => parts.reduce((sum, part) => sum + (part[k]?.[field] ?? 0), 0)
    return total(2) > 0 ? [total(0) / total(2), total(1) / total(2)] : centre
  })
  moved = Math.max(...next.map(([x, y], k) => Math.hypot(x - (centres[k]?.[0] ?? 0), y - (centres[k]?.[1] ?? 0))))
  centres = next
  console.log(`Round ${round}: ${centres.map((centre) => `(${centre.map(Math.round).join(', ')})`).join(' ')}`)
}
