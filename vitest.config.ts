import { defineConfig } from 'vitest/config'

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'soak' ? 'test/soak/*.test.ts' : '**/*.test.ts'],
    exclude: ['**/node_modules', 'dist', ...(mode === 'soak' ? [] : ['test/soak'])],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Much of a test's time is spent waiting for other processes, so three at once suit even two cores.
    maxWorkers: mode === 'soak' ? 1 : 3,
    minWorkers: 1,
  },
}))
