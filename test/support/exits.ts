import { expect } from 'vitest'
import { childrenOf, gone, script } from './processes.ts'

/** Runs the README's script, and checks that it exits by itself with status 0 and leaves no child. */
export async function expectCleanExit() {
  const run = script(`
    const master = await serveMaster({ port: 0 })
    const worker = await registerNode(master.joinUrl, { slots: 2, transport: 'webrtc' })
    const remote = await connect(master.url, { token: master.token })
    console.log(await remote.map(range(0, 1000), (n) => n * n).reduce((sum, n) => sum + n, 0))
    for await (const _ of process.stdin);
    await remote.close()
    await worker.close()
    await master.close()`)
  await run.says(/332833500/)
  const children = childrenOf(run.child.pid)
  expect(children.length).toBeGreaterThanOrEqual(2)
  run.child.stdin.end()
  expect(await run.exited).toMatchObject({ status: 0, stderr: '' })
  await gone(children)
}
