import { afterAll, beforeAll } from 'vitest'
import { registerNode, serveMaster } from '../../index.ts'
import { pressStart, useBrowser } from './browser.ts'

export const KINDS = ['node', 'browser']

/** One master for a test file, with a Node worker and a tab of one slot each. `master` is set once the tests begin. */
export function useBothKinds() {
  const open = useBrowser()
  const cluster = {
    master: undefined,
    /** The task's result on each kind of worker. */
    onBoth: (task, options) =>
      Promise.all(KINDS.map((kind) => cluster.master.run(0, task, { ...options, where: { kind } }))),
  }
  let worker
  beforeAll(async () => {
    cluster.master = await serveMaster({ port: 0, host: '0.0.0.0' })
    worker = await registerNode(cluster.master.joinUrl, { slots: 1 })
    const before = (page) => page.addInitScript(`localStorage.setItem('manyhands', '{"cores": 1}')`)
    await pressStart(await open(cluster.master.joinUrl, { keep: true, before }))
  })
  afterAll(() => worker.close().then(() => cluster.master.close()))
  return cluster
}
