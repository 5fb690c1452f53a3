import { expect, test } from 'vitest'
import { MemoryWatch } from './resources.ts'

test('memory is checked even if no spell of work lasts until a timer could fire', async () => {
  const exceeded = new Promise((resolve) => {
    const watch = new MemoryWatch(process.pid, 1, () => resolve('exceeded'))
    watch.start()
    watch.stop()
  })
  expect(await exceeded).toBe('exceeded')
})
