import { expect, test } from 'vitest'
import { startMaster, startWorker } from './support/cluster.ts'
import { script } from './support/processes.ts'

/** The package's folders (but for interop/system, which serves them all), and the native addons, that a script has loaded by its end. */
async function loadedBy(source) {
  const { stdout, stderr } = await script(`${source}
    const session = new (await import('node:inspector')).Session()
    const folders = new Set()
    session.connect()
    session.on('Debugger.scriptParsed', ({ params }) => folders.add(/^(?!.*(?:node_modules|interop.system)).*\\/dist\\/([\\w-]+)\\//.exec(params.url)?.[1]))
    session.post('Debugger.enable')
    const addons = process.report.getReport().sharedObjects.filter((path) => path.endsWith('.node'))
    console.log(JSON.stringify({ folders: [...folders].filter(Boolean).sort(), addons }))`).exited
  expect(stderr).toBe('')
  return JSON.parse(stdout)
}

test('a script loads only the part that it plays, and importing the package loads no native addon', async () => {
  const master = await startMaster()
  await startWorker(master)
  const [imports, connects, volunteers, serves] = await Promise.all(
    [
      '',
      `const cluster = await connect('${master.dashboardUrl}'); await cluster.run(1, (n) => n); await cluster.close()`,
      `await (await registerNode('${master.joinUrl}', { slots: 1 })).close()`,
      'await (await serveMaster({ port: 0 })).close()',
    ].map(loadedBy),
  )
  expect(imports).toEqual({ folders: ['client', 'shared'], addons: [] })
  expect(connects).toEqual(imports)
  expect(volunteers).toEqual({
    folders: ['client', 'shared', 'worker-node'],
    addons: [expect.stringContaining('wrtc')],
  })
  expect(serves.folders).toContain('master')
})
