import { defineConfig } from 'vitest/config'

/** Suites that are slow, or need more than Chromium. `vitest --mode <suite>` runs test/<suite>/ alone. */
const SUITES = [
  'soak',
  'firefox',
  'external',
  'libraries',
  'released',
  'examples',
  'bulk',
  'languages',
  'pages',
  'platforms',
]

export default defineConfig(({ mode }) => ({
  test: {
    include: [
      SUITES.includes(mode) ? `test/${mode}/*.test.ts` : mode === 'fuzz' ? '**/*.property.test.ts' : '**/*.test.ts',
    ],
    env: mode === 'fuzz' ? { FUZZ_RUNS: process.env.FUZZ_RUNS ?? '50000' } : {},
    exclude: ['**/node_modules', 'dist', ...SUITES.filter((suite) => suite !== mode).map((suite) => `test/${suite}`)],
    testTimeout: mode === 'fuzz' ? 3_600_000 : 60_000,
    hookTimeout: 60_000,
    // Much of a test's time is spent waiting for other processes, so three at once suit even two cores.
    // The examples must give work to a Node worker, whose sandboxes have a low priority and starve beside other tests.
    maxWorkers: ['soak', 'examples', 'platforms'].includes(mode) ? 1 : 3,
    minWorkers: 1,
  },
}))
