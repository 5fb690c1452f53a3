import { createCipheriv, createHash } from 'node:crypto'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { TaskError } from '../../index.ts'
import { KINDS, useBothKinds } from '../support/both-kinds.ts'
import { count } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

const cluster = useBothKinds()

test('a tab that has not downloaded the web platform does so for a task that never names it', async () => {
  expect(await cluster.onBoth(() => typeof globalThis[['Bl', 'ob'].join('')])).toEqual(['function', 'function'])
})

/** Node's own classes are the reference for each of these. */
const LIKE_NODE = {
  'clones, transfers and refusals': async () => {
    const [moved, posted] = [new Uint8Array([1, 2]), new ArrayBuffer(8)]
    const copy = structuredClone({ moved, blob: new Blob(['abc'], { type: 'a/b' }) }, { transfer: [moved.buffer] })
    const { port1 } = new MessageChannel()
    port1.postMessage(posted, [posted])
    port1.close()
    const refusals = [
      () => atob('*'),
      () => btoa('日'),
      () => new TextDecoder('zz'),
      () => structuredClone(() => {}),
    ].map((call) => {
      try {
        return call()
      } catch (error) {
        return [error.name, error instanceof DOMException]
      }
    })
    return [copy.moved, moved.length, posted.byteLength, await copy.blob.text(), copy.blob.type, refusals]
  },
  URL: () => {
    const url = new URL('../ü/./b c?x=1&y=%26+z#top', 'HTTPS://user:pw@Bücher.example:443/a/b/')
    const before = [url.href, url.origin, url.host, url.pathname, [...url.searchParams], JSON.stringify({ url })]
    url.searchParams.append('k', "é ~'")
    url.searchParams.set('x', '2')
    url.port = '8080'
    const params = url.searchParams
    const between = url.href
    url.search = 'b=2&a=1&a=0'
    params.sort()
    params.delete('a', '0')
    const made = [
      new URLSearchParams({ a: 1 }),
      new URLSearchParams('?a&=b&&c=d=e'),
      new URLSearchParams([['a', '\ud800']]),
    ]
    return [before, between, url.href, params.size, made.map(String), URL.canParse('/a'), URL.canParse('/a', url)]
  },
  'Blob and Response': async () => {
    const blob = new Blob(['é', new Uint16Array([65]), new Blob(['z'])], { type: 'Text/Plain' })
    const response = new Response(blob, { status: 201, headers: { 'X-A': 'b' } })
    const copy = response.clone()
    const chunks = []
    for await (const chunk of new Blob([new Uint8Array(70_000)]).stream()) chunks.push(chunk.length)
    return [
      [
        blob.size,
        blob.type,
        await blob.slice(-1).text(),
        `${blob}`,
        new File([], 'a.txt').name,
        chunks.reduce((a, b) => a + b),
      ],
      [await response.text(), response.bodyUsed, await response.text().catch(({ name }) => name)],
      [copy.status, copy.ok, [...copy.headers], new Uint8Array(await copy.arrayBuffer())],
      [await Response.json({ a: 1 }).json(), await new Response(new URLSearchParams({ a: ' ' })).text()],
      [await (await fetch('data:text/plain;base64,aGk=')).text(), await (await fetch('data:,a%20b')).text()],
      await (await fetch(URL.createObjectURL(new Blob(['held'])))).text(),
    ]
  },
  'events and aborting': async () => {
    const seen = []
    const [target, controller] = [new (class extends EventTarget {})(), new AbortController()]
    target.addEventListener('a', ({ detail }) => seen.push(detail), { signal: controller.signal })
    target.addEventListener('a', (event) => event.preventDefault(), { once: true })
    const either = AbortSignal.any([controller.signal])
    either.onabort = ({ type }) => seen.push(type)
    seen.push(target.dispatchEvent(new CustomEvent('a', { detail: 5, cancelable: true })))
    controller.abort()
    seen.push(target.dispatchEvent(new CustomEvent('a', { detail: 6 })), either.reason.name, either.reason.code)
    const timeout = AbortSignal.timeout(1)
    await new Promise((resolve) => timeout.addEventListener('abort', resolve))
    return [...seen, timeout.reason.name, timeout.reason instanceof DOMException]
  },
  MessageChannel: async () => {
    const { port1, port2 } = new MessageChannel()
    const sent = { list: [1] }
    port2.postMessage(sent)
    sent.list.push(2)
    const { data } = await new Promise((resolve) => {
      port1.onmessage = resolve
    })
    port1.close()
    return data
  },
  streams: async () => {
    const text = 'näive 😀 '.repeat(20_000)
    const back = []
    for (const format of ['gzip', 'deflate', 'deflate-raw']) {
      const start = (output) => output.close(output.enqueue(text.slice(0, 7)), output.enqueue(text.slice(7)))
      const packed = new ReadableStream({ start })
        .pipeThrough(new TextEncoderStream())
        .pipeThrough(new CompressionStream(format))
      const blob = await new Response(packed).blob()
      const unpack = (part) => part.stream().pipeThrough(new DecompressionStream(format))
      let whole = ''
      for await (const piece of unpack(blob).pipeThrough(new TextDecoderStream())) whole += piece
      const cutShort = await new Response(unpack(blob.slice(0, -9))).text().then(
        () => 'accepted',
        () => 'refused',
      )
      back.push([whole === text, blob.size < 5000, cutShort])
    }
    return back
  },
  'crypto.subtle': async () => {
    const { subtle } = crypto
    const data = new TextEncoder().encode('..data').subarray(2)
    const out = []
    for (const name of ['SHA-1', 'sha-256', { name: 'SHA-384' }, 'SHA-512']) out.push(await subtle.digest(name, data))
    const mac = await subtle.importKey('raw', data, { name: 'HMAC', hash: 'SHA-256' }, false, ['sign', 'verify'])
    out.push(await subtle.sign('HMAC', mac, data))
    const verdicts = [await subtle.verify('HMAC', mac, out.at(-1), data), await subtle.verify('HMAC', mac, data, data)]
    const [salt, iv] = [data, new Uint8Array(16)]
    const hkdf = await subtle.importKey('raw', data, 'HKDF', false, ['deriveBits'])
    out.push(await subtle.deriveBits({ name: 'HKDF', hash: 'SHA-512', salt, info: data }, hkdf, 128))
    const password = await subtle.importKey('raw', data, 'PBKDF2', false, ['deriveKey'])
    for (const name of ['AES-GCM', 'AES-CBC', 'AES-CTR']) {
      const how = { name: 'PBKDF2', hash: 'SHA-1', salt, iterations: 3 }
      const key = await subtle.deriveKey(how, password, { name, length: 256 }, true, ['encrypt', 'decrypt'])
      const cipher = { name, iv, counter: iv, length: 64 }
      const sealed = await subtle.encrypt(cipher, key, data)
      out.push(sealed, await subtle.decrypt(cipher, key, sealed), await subtle.exportKey('raw', key))
    }
    return [verdicts, out.map((buffer) => [...new Uint8Array(buffer)])]
  },
  'streaming WebAssembly': async () => {
    const headers = { 'Content-Type': 'application/wasm' }
    const empty = () => new Response(new Uint8Array([0, 97, 115, 109, 1, 0, 0, 0]), { headers })
    const { instance } = await WebAssembly.instantiateStreaming(Promise.resolve(empty()))
    return [
      instance instanceof WebAssembly.Instance,
      (await WebAssembly.compileStreaming(empty())) instanceof WebAssembly.Module,
    ]
  },
  Buffer: () => [
    Buffer.from('é?>').toString('base64url'),
    Buffer.from('w6k_Pg', 'base64url').toString(),
    Buffer.alloc(4, 1).readUInt32BE(),
  ],
}

test.each(Object.entries(LIKE_NODE))('%s: both kinds of worker agree with plain Node', async (_, task) => {
  const expected = await task()
  expect(await cluster.onBoth(task)).toEqual([expected, expected])
})

test('a task looks like a Web Worker, and the same on every machine', async () => {
  const task = async () => {
    const reader = new FileReader()
    const read = new Promise((resolve) => reader.addEventListener('load', () => resolve(reader.result)))
    reader.readAsDataURL(new Blob(['hi']))
    return [
      [self instanceof WorkerGlobalScope, self instanceof DedicatedWorkerGlobalScope, {} instanceof WorkerGlobalScope],
      [typeof importScripts, typeof postMessage, typeof window, typeof process, crossOriginIsolated],
      [`${location}`, navigator.userAgent, navigator.hardwareConcurrency, navigator.language],
      [
        Math.abs(performance.timeOrigin + performance.now() - Date.now()) < 1000,
        Atomics.add(new Int32Array([4]), 0, 1),
      ],
      [new ImageData(new Uint8ClampedArray(24), 2).height, await read],
    ]
  }
  const expected = [
    [true, true, false],
    ['function', 'function', 'undefined', 'undefined', false],
    ['https://task.invalid/task.js', 'manyhands', 1, 'en-US'],
    [true, 4],
    [3, 'data:application/octet-stream;base64,aGk='],
  ]
  expect(await cluster.onBoth(task)).toEqual([expected, expected])
})

test("the language's recent built-ins work, whatever the engine's age", async () => {
  const task = async () => [
    { ...Object.groupBy([1, 2, 3], (n) => (n % 2 ? 'odd' : 'even')) },
    new Set([1]).union(new Set([2])),
    new Map([[1, 2]])
      .values()
      .map((n) => 2 * n)
      .toArray(),
    [...Iterator.from([1, 2, 3]).drop(2)],
    await Array.fromAsync([Promise.try(() => 1)]),
    [Object.keys(Promise.withResolvers()).sort(), Uint8Array.fromHex('6869').toBase64(), RegExp.escape('.')],
  ]
  const expected = [
    { odd: [1, 3], even: [2] },
    new Set([1, 2]),
    [4],
    [3],
    [1],
    [['promise', 'reject', 'resolve'], 'aGk=', '\\.'],
  ]
  expect(await cluster.onBoth(task)).toEqual([expected, expected])
})

test('`using`, ImageData copies, moved buffers, module paths and Node streams over web ones work alike', async () => {
  const source = `import { Readable } from 'node:stream'
    import { fileURLToPath } from 'node:url'
    export default async () => {
      const seen = []
      { using _ = { [Symbol.dispose]: () => seen.push('disposed') } }
      const [image, buffer] = [new ImageData(1, 1), new ArrayBuffer(4)]
      structuredClone(image).data.fill(9)
      seen.push(image.data[0], buffer.transfer(8).byteLength, buffer.byteLength, Error.isError(new Error()))
      for await (const chunk of Readable.fromWeb(new Blob(['ab']).stream())) seen.push(chunk.toString())
      return [...seen, fileURLToPath(import.meta.url).split('/').at(-1)]
    }`
  const expected = ['disposed', 0, 8, 0, true, 'ab', 'task.ts']
  expect(await cluster.onBoth(join(scratch({ 'task.ts': source }), 'task.ts'))).toEqual([expected, expected])
})

test('both kinds compress to the same bytes, which zlib reads', async () => {
  const task = () =>
    new Response(new Blob(['abc'.repeat(999)]).stream().pipeThrough(new CompressionStream('gzip'))).bytes()
  const [node, browser] = await cluster.onBoth(task)
  expect([node, String(gunzipSync(node))]).toEqual([browser, 'abc'.repeat(999)])
})

test("crypto draws ChaCha20 under the job's seed and the input's index, however it is asked", async () => {
  const keystream = (index) => {
    const counterAndNonce = Buffer.alloc(16)
    counterAndNonce.writeUInt32LE(index, 4)
    const key = createHash('sha256').update('the seed').digest()
    return [...createCipheriv('chacha20', key, counterAndNonce).update(Buffer.alloc(3000))]
  }
  const task = () => [7, 2000, 993].flatMap((bytes) => [...crypto.getRandomValues(new Uint8Array(bytes))])
  for (const kind of KINDS) {
    const options = { seed: 'the seed', where: { kind } }
    expect(await cluster.master.map(count(9), task, options).results()).toEqual(count(9).map(keystream))
  }
  const ids = await cluster.onBoth(() => crypto.randomUUID())
  expect(ids[0]).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/)
  expect(ids[0]).not.toBe(ids[1])
})

describe.each(KINDS)('in the %s sandbox', (kind) => {
  const where = { kind }
  const collect = (inputs, task, lines = []) =>
    cluster.master
      .map(inputs, task, { where, onError: 'collect' })
      .on('log', (line) => lines.push(line))
      .results()
  const failed = (results) =>
    results.filter((each) => each instanceof TaskError).map(({ index, cause }) => [index, cause.message])

  test('a rejection that is left unhandled fails its input, and no other', async () => {
    const sync = (n) => {
      if (n % 1000 === 777) Promise.reject(new Error(`lost ${n}`))
      return n
    }
    const results = await collect(count(3000), sync)
    expect(failed(results)).toEqual([777, 1777, 2777].map((n) => [n, `lost ${n}`]))
    expect(results[778]).toBe(778)

    const varied = async (n) => {
      const pause = () => new Promise((resolve) => setTimeout(resolve, 2))
      const fail = async (why) => {
        throw new Error(await why)
      }
      if (n === 20) void fail('not awaited')
      if (n === 21)
        queueMicrotask(() => {
          throw new Error('in a microtask')
        })
      if (n === 22) await new Promise(() => void fail('and so never settles'))
      if (n === 23) await new Promise(() => setInterval(() => {}, 50, fail('while a timer runs on')))
      if (n === 24) {
        const early = fail('handled after all')
        await pause()
        await early.catch(() => {})
      }
      return n
    }
    expect(failed(await collect(count(40), varied))).toEqual([
      [20, 'not awaited'],
      [21, 'in a microtask'],
      [22, 'and so never settles'],
      [23, 'while a timer runs on'],
    ])
  })

  test("a late timer's error goes to the log under its own input, and fails none", async () => {
    const task = async (n) => {
      const fail = () => {
        throw new Error(`late ${n}`)
      }
      if (n === 3) setTimeout(fail, 8)
      if (n === 4) setTimeout(async () => fail(await null), 8)
      if (n === 5) setTimeout(() => setTimeout(fail, 4), 4)
      await new Promise((resolve) => setTimeout(resolve, n > 5 ? 5 : 0))
      return n
    }
    const lines = []
    expect(await collect(count(30), task, lines)).toEqual(count(30))
    const expected = [3, 4, 5].map((n) => [n, `Uncaught after this input had ended: Error: late ${n}`])
    expect(lines.map(({ index, text }) => [index, text]).sort()).toEqual(expected)
  })

  test('a scheduler that inputs share goes on from one batch to the next', async () => {
    const source = `const waiting = []
      setInterval(() => waiting.splice(0).forEach((resolve) => resolve()), 2)
      Promise.reject(new Error('a probe that failed'))
      export default (n) => new Promise((resolve) => waiting.push(() => resolve(n)))`
    const lines = []
    expect(await collect(count(40), join(scratch({ 'task.js': source }), 'task.js'), lines)).toEqual(count(40))
    expect(lines.map(({ text }) => text)).toEqual(["Uncaught from the task's top level: Error: a probe that failed"])
  })

  test('what a task throws keeps its fields, its cause and its errors', async () => {
    const task = () => {
      class Refused extends AggregateError {
        name = 'Refused'
        code = 'E_REFUSED'
        rows = new Map([[1n, [new Date(0)]]])
        callback = () => {}
        huge = 'x'.repeat(100_000)
        self = this
      }
      throw new Refused([new RangeError('first'), 2], 'no', {
        cause: Object.assign(new TypeError('why'), { errno: -2 }),
      })
    }
    const thrown = await cluster.master.run(0, task, { where }).catch((error) => error)
    const [collected] = await collect([0], task)
    for (const { cause, code } of [thrown, collected]) {
      expect([code, cause.name, cause.message]).toEqual(['task-failed', 'Refused', 'no'])
      expect({ ...cause }).toEqual({
        code: 'E_REFUSED',
        rows: new Map([[1n, [new Date(0)]]]),
        errors: [new RangeError('first'), 2],
      })
      expect([cause.cause instanceof TypeError, cause.cause.message, cause.cause.errno]).toEqual([true, 'why', -2])
      expect(cause.stack).toContain('web-platform.test.ts:')
    }
    const [plain] = await collect([0], () => Promise.reject({ status: 404 }))
    expect(plain.cause.status).toBe(404)
  })

  test('an Error is a value, in both directions', async () => {
    const task = (given) => Promise.allSettled([given instanceof SyntaxError, Promise.reject(given), Promise.any([])])
    const given = Object.assign(new SyntaxError('bad', { cause: 'deep' }), { line: 3 })
    const [first, second, third] = await cluster.master.run(given, task, { where })
    expect([first.value, second.reason, second.reason.cause, second.reason.line]).toEqual([true, given, 'deep', 3])
    expect([third.reason instanceof AggregateError, third.reason.errors]).toEqual([true, []])
  })

  test.each([
    [() => process.env.KEY, /process is not defined.*`shared`/],
    [() => document.title, /document is not defined.*linkedom/],
    [() => setImmediate(() => {}), /setImmediate is not defined.*setTimeout/],
    [() => new Worker('a.js'), /Worker is not defined.*one thread/],
    [() => localStorage.length, /localStorage is not defined.*ctx.checkpoint/],
    [() => Function('return totl')(), /totl is not defined. Declare or import it/],
  ])('%s gets the remedy that fits', async (task, message) => {
    await expect(cluster.master.run(0, task, { where })).rejects.toThrow(message)
  })
})
