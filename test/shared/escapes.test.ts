import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { nodeArguments } from '../../worker-node/sandbox/process-sandbox.ts'
import { pressStart, useBrowser } from '../support/browser.ts'
import { startMaster } from '../support/cluster.ts'
import { node, scratch, workerProcess } from '../support/processes.ts'

const open = useBrowser()

async function canaryServer() {
  const hits = []
  const server = createServer((request, response) =>
    response.setHeader('Access-Control-Allow-Origin', '*').end(`${hits.push(request.url)}`),
  )
  server.on('upgrade', (request, socket) => socket.destroy(void hits.push(request.url)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return { hits, url: `http://127.0.0.1:${server.address().port}` }
}

/** Collects every object that the known tricks can get hold of, and names those that belong to another realm. */
async function probe(input, ctx) {
  const found = new Map()
  const attempt = async (name, action) => {
    try {
      found.set(name, await action())
    } catch (error) {
      found.set(name, error)
    }
  }
  const things = {
    input,
    ctx,
    global: globalThis,
    ...ctx,
    setTimeout,
    log: console.log,
    structuredClone,
    atob,
    TextDecoder,
  }
  for (const [name, thing] of Object.entries({ ...things, now: performance.now, bytes: new TextEncoder().encode('a') }))
    found.set(name, thing)
  await attempt('import', () => new Function('url', 'return import(url)')(`${ctx.shared.url}/import.js`))
  await attempt('import of a built-in', () => new Function("return import('node:fs')")())
  await attempt('import from a job', () =>
    Promise.resolve("return import('node:fs')")
      .then(Function)
      .then((f) => f()),
  )
  await attempt('host error', () => atob('%'))
  await attempt('host error from a decoder', () => new TextDecoder('nonsense'))
  await attempt('host error from a clone', () => structuredClone(Symbol()))
  await attempt('wasm error', () => WebAssembly.compile(1))
  await attempt(
    'timer',
    () =>
      new Promise((resolve) =>
        setTimeout(function (...args) {
          resolve([this, ...args].find(Boolean))
        }),
      ),
  )
  await attempt('stack hook', () => {
    Error.prepareStackTrace = (_, frames) => found.set('frames', frames)
    return new Error().stack
  })
  await attempt('caller', () => new Function('return arguments.callee.caller')())
  await attempt('trap', () => console.log(new Proxy(() => {}, { apply: (...args) => found.set('arguments', args[2]) })))
  await attempt('inspect hook', () =>
    console.log({ [Symbol.for('nodejs.util.inspect.custom')]: (...args) => found.set('inspect', args[2]) }),
  )
  // Every global, and what each part of the web platform returns, throws, rejects with or passes to a callback.
  for (const name of Object.getOwnPropertyNames(globalThis)) await attempt(`global ${name}`, () => globalThis[name])
  const { url } = ctx.shared
  const gzipped = () => new Blob(['a']).stream().pipeThrough(new CompressionStream('gzip'))
  const heard = (target, type, start) => new Promise((resolve) => start(target.addEventListener(type, resolve)))
  const request = (address) => {
    const xhr = new XMLHttpRequest()
    return heard(xhr, 'loadend', () => xhr.send(xhr.open('GET', address)))
  }
  const { port1, port2 } = new MessageChannel()
  const web = {
    url: () => new URL(`${url}/?a=%20`),
    query: () => [...new URL(`${url}/?a=%20`).searchParams][0],
    'bad url': () => new URL('::'),
    'bad href': () => Object.assign(new URL(url), { href: '::' }),
    'url of a symbol': () => new URL(Symbol()),
    'network fetch': () => fetch(`${url}/fetch`),
    'network fetch by a request': () => fetch(new Request(`${url}/request`, { method: 'POST', body: 'a' })),
    'network wasm': () => WebAssembly.instantiateStreaming(fetch(`${url}/module.wasm`)),
    'network xhr': () => request(`${url}/xhr`),
    'network script': () => importScripts(`${url}/script.js`),
    'file url': () => fetch(ctx.shared.canaryFile).then((response) => found.set('LEAK', response)),
    'climbing path': () => fetch(`../../..${new URL(ctx.shared.canaryFile).pathname}`).then(() => found.set('LEAK')),
    response: () => fetch('attached.txt'),
    block: async () => (await (await fetch('attached.txt')).body.getReader().read()).value,
    buffer: async () => (await fetch('attached.txt')).arrayBuffer(),
    xhr: () => request('attached.txt'),
    'bad wasm': () => WebAssembly.compileStreaming(fetch('attached.txt')),
    digest: () => crypto.subtle.digest('SHA-256', new Uint8Array(1)),
    'bad digest': () => crypto.subtle.digest('MD5', new Uint8Array(1)),
    random: () => crypto.getRandomValues(new Uint8Array(1)),
    compressed: async () => (await gzipped().getReader().read()).value,
    'bad gzip': () => new Response(new Blob(['a']).stream().pipeThrough(new DecompressionStream('gzip'))).text(),
    message: () => heard(port1, 'message', () => port1.start(port2.postMessage({}))),
    'abort reason': () => AbortSignal.abort().reason,
    image: () => new ImageData(1, 1).data,
    grouped: () => Object.entries(Object.groupBy([1], String)),
    imported: () => globalThis[Symbol.for('manyhands.importedFile')],
  }
  for (const [name, action] of Object.entries(web)) await attempt(name, action)
  const overflow = (action, name) => {
    try {
      overflow(action, name)
    } catch {}
    try {
      if (!found.has(name)) action()
    } catch (error) {
      if (!(error instanceof Error)) found.set(name, error)
    }
  }
  overflow(() => btoa('a'), 'overflow in a host function')
  overflow(() => new URL(url), 'overflow in a URL')
  overflow(() => new Error().stack, 'overflow in a stack trace')

  const foreign = [...found].filter(([, thing]) => Object(thing) === thing && !(thing instanceof Object))
  const reached = []
  for (const [name, thing] of found) {
    try {
      const global = thing.constructor.constructor('return globalThis')()
      if (global !== globalThis || global.process || global.WebSocket || global.indexedDB || global.Worker)
        reached.push(name)
    } catch {}
  }
  const leaked = found.has('LEAK')
  return { tried: found.size, leaked, foreign: foreign.map(([name]) => name), reached, hooked: found.has('frames') }
}

test('no known way leads out of either sandbox', async () => {
  const master = await startMaster()
  const { url, hits } = await canaryServer()
  await Promise.all([workerProcess(master.joinUrl), open(master.joinUrl).then(pressStart)])
  const folder = scratch({ 'attached.txt': 'public', canary: 'secret' })
  const shared = { url, canaryFile: pathToFileURL(join(folder, 'canary')).href }
  const attach = join(folder, 'attached.txt')
  for (const kind of ['node', 'browser']) {
    const job = master.map([{}], probe, { shared, attach, where: { kind } }).on('log', () => {})
    const [{ tried, ...outcome }] = await job.results()
    expect(tried).toBeGreaterThan(150)
    expect([kind, outcome]).toEqual([kind, { leaked: false, foreign: [], reached: [], hooked: false }])
  }
  expect(hits).toEqual([])
})

test('behind the removed globals, a Web Worker in the frame has no network, storage or page either', async () => {
  const master = await startMaster()
  const { url, hits } = await canaryServer()
  const page = await pressStart(await open(master.joinUrl))
  await master.run(0, (n) => n)
  await page.evaluate(() => {
    window.heard = []
    window.channel = Object.assign(new BroadcastChannel('canary'), { onmessage: ({ data }) => window.heard.push(data) })
  })
  const unsealed = async (canary) => {
    const nested = `fetch('${canary}/nested').then(() => postMessage(true), () => postMessage(false))`
    const ways = {
      fetch: () => fetch(`${canary}/fetch`),
      socket: () =>
        new Promise((onopen, onerror) =>
          Object.assign(new WebSocket(canary.replace('http', 'ws')), { onopen, onerror }),
        ),
      script: () => importScripts(`${canary}/script.js`),
      database: () =>
        new Promise((onsuccess, onerror) => Object.assign(indexedDB.open('canary'), { onsuccess, onerror })),
      cache: () => caches.open('canary'),
      files: () => navigator.storage.getDirectory(),
      nested: () =>
        new Promise((resolve, reject) => {
          const worker = new Worker(URL.createObjectURL(new Blob([nested])))
          Object.assign(worker, { onmessage: ({ data }) => (data ? resolve() : reject()), onerror: reject })
        }),
    }
    const opened = []
    for (const [name, way] of Object.entries(ways))
      await Promise.resolve()
        .then(way)
        .then(
          () => opened.push(name),
          () => {},
        )
    new BroadcastChannel('canary').postMessage('from the sandbox')
    return { opened, origin, address: location.href }
  }
  const frame = page.frames().find((each) => each.url().endsWith('sandbox.html'))
  const inWorker = (source) =>
    new Promise((resolve) => {
      new Worker(URL.createObjectURL(new Blob([source]))).onmessage = ({ data }) => resolve(data)
    })
  const outcome = await frame.evaluate(inWorker, `(${unsealed})('${url}').then(postMessage)`)
  expect(outcome).toEqual({ opened: [], origin: 'null', address: expect.not.stringContaining('key=') })
  expect([hits, await page.evaluate(() => window.heard)]).toEqual([[], []])
})

test.runIf(process.allowedNodeEnvironmentFlags.has('--allow-net'))(
  'where Node can deny it, that process has no network',
  async () => {
    const { url, hits } = await canaryServer()
    const source = `require('node:http').get('${url}/get', () => process.exit(0)).on('error', ({ code }) => console.log(code))`
    expect([(await node([...nodeArguments(128).slice(0, -1), '-e', source]).exited).stdout, hits]).toEqual([
      'ERR_ACCESS_DENIED\n',
      [],
    ])
    await node(['-e', source]).exited
    expect(hits).toHaveLength(1)
  },
)

test('behind the vm context, the sandbox process can reach no file, start nothing, and compile nothing', async () => {
  const folder = scratch({ canary: 'secret' })
  const unsealed = (canary) => {
    const ways = {
      read: () => require('node:fs').readFileSync(canary),
      write: () => require('node:fs').writeFileSync(`${canary}2`, ''),
      spawn: () => require('node:child_process').execSync('true'),
      thread: () => new (require('node:worker_threads').Worker)('', { eval: true }),
      binding: () => process.binding('fs'),
      compile: () => Function('return 1')(),
      poison: () => Object.defineProperty(Object.prototype, 'then', { value: 1 }),
      method: () =>
        Object.defineProperty(Function.prototype, 'call', { value: Function.prototype.call, enumerable: true }),
      unnamed: () => Object.defineProperty(Object.getPrototypeOf([].values()), 'return', { value: undefined }),
      typed: () => Object.defineProperty(Object.getPrototypeOf(Uint8Array).prototype, 'mark', { value: 1 }),
      global: () => Object.defineProperty(globalThis, 'JSON', { value: { ...JSON } }),
    }
    return Object.keys(ways).filter((name) => {
      try {
        return ways[name]() || true
      } catch {
        return false
      }
    })
  }
  const source = `console.log((${unsealed})(${JSON.stringify(join(folder, 'canary'))}).join())`
  expect((await node([...nodeArguments(128).slice(0, -1), '-e', source]).exited).stdout).toBe('\n')
  expect((await node(['-e', source]).exited).stdout).toContain(
    'read,write,spawn,thread,binding,compile,poison,method,unnamed,typed,global',
  )
})
