/** Code that people have: ordinary JavaScript and libraries from npm, in each sandbox and in the bare engine beside it. */
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { pathToFileURL } from 'node:url'
import { Worker } from 'node:worker_threads'
import { buildSync } from 'esbuild'
import type { Browser } from 'playwright-core'
import type { Master } from '../../index.ts'
import { count, type Defer, type Finding, Rounds, type Row, rate, scoped } from '../harness.ts'
import { benchFile, startCluster, startTab } from '../product.ts'

type Work = (inputs: number[]) => Promise<unknown[]>

const WORKLOADS = { ordinary: 'Ordinary JavaScript', turf: 'Turf', jszip: 'JSZip', sqlite: 'sql.js' }
const ROUND_SECONDS = 12
const DISTINCT_INPUTS = 16

const inputsOf = (length: number): number[] => count(length).map((i) => i % DISTINCT_INPUTS)
const halves = (inputs: number[]): number[][] => [inputs.slice(0, inputs.length / 2), inputs.slice(inputs.length / 2)]

function browserBundle(contents: string): string {
  const stdin = { contents, resolveDir: benchFile('.') }
  return (
    buildSync({ stdin, bundle: true, format: 'esm', external: ['node:*'], write: false }).outputFiles[0]?.text ?? ''
  )
}

/**
 * Two new threads, as a job has two new realms. The inputs are split in advance, with one message each way.
 * `asInBrowser` runs the library's browser build, without Node's `Buffer`.
 */
function bareThreads(file: string, asInBrowser = false): Work {
  const load = asInBrowser
    ? `delete globalThis.Buffer; ${browserBundle(`import task from ${JSON.stringify(file)}; globalThis.loaded = task`)}; Promise.resolve({ default: loaded })`
    : `import(${JSON.stringify(pathToFileURL(file))})`
  const source = `const { parentPort, workerData } = require('node:worker_threads')
    ${load}.then(async ({ default: task }) => {
      const results = []
      for (const input of workerData) results.push(await task(input))
      parentPort.postMessage(results)
    })`
  const run = async (workerData: number[]): Promise<unknown[]> => {
    const thread = new Worker(source, { eval: true, execArgv: [], workerData })
    const [results] = await once(thread, 'message')
    void thread.terminate()
    return results
  }
  return async (inputs) => (await Promise.all(halves(inputs).map(run))).flat()
}

/** The same with two new Web Workers, whose bundle is made in advance. */
async function bareWebWorkers(defer: Defer, browser: Browser, file: string): Promise<Work> {
  const contents = `import task from ${JSON.stringify(file)}
    onmessage = async ({ data }) => { const results = []; for (const input of data) results.push(await task(input)); postMessage(results) }
    postMessage('ready')`
  const script = browserBundle(contents)
  const server = createServer(({ url = '' }, response) => {
    if (url.endsWith('.wasm'))
      response
        .setHeader('Content-Type', 'application/wasm')
        .end(readFileSync(benchFile(`node_modules/sql.js/dist${url}`)))
    else
      response.setHeader('Content-Type', url === '/' ? 'text/html' : 'text/javascript').end(url === '/' ? '' : script)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => server.close().closeAllConnections())
  const page = await browser.newPage()
  defer(() => page.close())
  await page.goto(`http://127.0.0.1:${(server.address() as AddressInfo).port}/`)
  return (inputs) =>
    page.evaluate(`Promise.all(${JSON.stringify(halves(inputs))}.map((half) => new Promise((resolve) => {
      const worker = new Worker('worker.js', { type: 'module' })
      worker.onmessage = ({ data }) => (data === 'ready' ? worker.postMessage(half) : resolve(worker.terminate() ?? data))
    }))).then((results) => results.flat())`)
}

/** Races the cluster against `rivals`, which are ready to run the workload. The first of them sizes the rounds. */
async function race(master: Master, file: string, rivals: Record<string, Work>): Promise<Rounds> {
  const answers = await bareThreads(file)(count(DISTINCT_INPUTS))
  const speed = (work: Work, length: number): Promise<number> => rate(inputsOf(length), work, (n) => answers[n])
  const [first] = Object.values(rivals) as [Work]
  // A short trial is mostly start-up, so it only sizes a longer one.
  const trial = 2 * Math.round(2 * (await speed(first, 300)))
  const length = 2 * Math.round((ROUND_SECONDS * (await speed(first, trial))) / 2)
  const works = { ours: (inputs: number[]) => master.map(inputs, file).results(), ...rivals }
  const contenders = Object.entries(works).map(([name, work]) => ({ name, measure: () => speed(work, length) }))
  return Rounds.of(contenders, 'tasks/s')
}

export const real: Row = {
  id: 'real',
  async run(defer) {
    const master = await startCluster(defer)
    const findings: Finding[] = []
    for (const [id, name] of Object.entries(WORKLOADS)) {
      const file = benchFile(`work/${id}.js`)
      // JSZip's Node build is other code, which leaves much of the work to Node's native Buffer.
      const twoBuilds = id === 'jszip'
      const rivals = { bare: bareThreads(file, twoBuilds), ...(twoBuilds && { native: bareThreads(file) }) }
      const rounds = await race(master, file, rivals)
      findings.push(rounds.compare(`${name}, against bare worker threads`, 'ours', 'bare', { atLeast: 0.95 }))
      if (twoBuilds) findings.push(rounds.compare(`${name}, against its Node build in bare threads`, 'ours', 'native'))
    }
    return findings
  },
}

export const realChromium: Row = {
  id: 'real-chromium',
  async run(defer) {
    const { master, browser } = await startTab(defer)
    const findings: Finding[] = []
    for (const [id, name] of Object.entries(WORKLOADS)) {
      const file = benchFile(`work/${id}.js`)
      const rounds = await scoped(async (defer) =>
        race(master, file, { bare: await bareWebWorkers(defer, browser, file) }),
      )
      findings.push(rounds.compare(`${name} in Chromium, against bare Web Workers`, 'ours', 'bare', { atLeast: 0.9 }))
    }
    return findings
  },
}

export const largeModule: Row = {
  id: 'module',
  async run() {
    const shared = readFileSync(benchFile('node_modules/@ffmpeg/core/dist/esm/ffmpeg-core.wasm'))
    const expected = WebAssembly.Module.exports(new WebAssembly.Module(shared)).length
    const ways = {
      imported: (master: Master) => master.run(0, benchFile('work/module-imported.js')),
      shared: (master: Master) =>
        master.run(0, (_, ctx) => WebAssembly.Module.exports(new WebAssembly.Module(ctx.shared)).length, { shared }),
    }
    const places = { 'on Node': startCluster, 'in Chromium': async (defer: Defer) => (await startTab(defer)).master }
    const findings: Finding[] = []
    for (const [place, start] of Object.entries(places)) {
      // A new master and worker each time, so that neither has the bytes.
      const timed = (way: (master: Master) => Promise<unknown>) => (): Promise<number> =>
        scoped(async (defer) => {
          const master = await start(defer)
          const startedMs = performance.now()
          if ((await way(master)) !== expected) throw new Error('The task saw another module.')
          return (performance.now() - startedMs) / 1000
        })
      const rounds = await Rounds.of(
        Object.entries(ways).map(([name, way]) => ({ name, measure: timed(way) })),
        's',
      )
      const label = `The start of a 32 MB module ${place}, against the same bytes as \`shared\``
      findings.push(rounds.compare(label, 'imported', 'shared', { atMost: 2 }))
    }
    return findings
  },
}
