import { deepStrictEqual } from 'node:assert'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { TaskError } from '../../index.ts'
import { LIMITS } from '../../shared/limits.ts'
import { useBothKinds } from '../support/both-kinds.ts'
import { count, emitted } from '../support/cluster.ts'
import { ROOT } from '../support/processes.ts'
import { AWKWARD_VALUES } from '../support/property.ts'

const cluster = useBothKinds()
const { onBoth } = cluster
let master
beforeAll(() => {
  master = cluster.master
})

test('both kinds of worker offer the same globals', async () => {
  const [node, browser] = await onBoth(() => {
    const names = []
    for (let scope = globalThis; scope !== Object.prototype; scope = Object.getPrototypeOf(scope)) {
      for (const name of Object.getOwnPropertyNames(scope)) if (typeof scope[name] !== 'number') names.push(name)
    }
    return names.sort()
  })
  expect(browser).toEqual(node)
  expect(node).toEqual(
    expect.arrayContaining(['WebAssembly', 'setTimeout', 'console', 'TextEncoder', 'structuredClone']),
  )
  for (const name of ['process', 'require', 'indexedDB', 'WebSocket', 'Worker', 'SharedArrayBuffer'])
    expect(node).not.toContain(name)
})

test('both kinds give the same text, clones and random numbers', async () => {
  const task = () => {
    const circle = { at: new Date(5), pattern: /a/g, bytes: new Uint16Array([1, 2, 3]).subarray(1), map: new Map() }
    circle.map.set('self', circle)
    const copy = structuredClone(circle)
    const stream = new TextDecoder()
    const bytes = new TextEncoder().encode('é😀\ud800')
    const thrown = (action) => {
      try {
        action()
      } catch (error) {
        return error.name
      }
    }
    return [
      [copy !== circle, copy.map.get('self') === copy, copy.at, copy.pattern.flags, copy.bytes],
      [bytes, stream.decode(bytes.subarray(0, 3), { stream: true }) + stream.decode(bytes.subarray(3))],
      [new TextDecoder('utf-16le').decode(new Uint16Array([8364])), atob(btoa('ÿ'))],
      { ...new TextEncoder().encodeInto('aé😀', new Uint8Array(4)) },
      [
        thrown(() => structuredClone(() => {})),
        thrown(() => new TextDecoder('utf-8', { fatal: true }).decode(bytes.subarray(1))),
      ],
      Math.random(),
      new TextDecoder('latin1').decode(new Uint8Array([128])),
    ]
  }
  const [node, browser] = await onBoth(task, { seed: 'same' })
  expect(node).toEqual(browser)
  expect(node.slice(0, 5)).toEqual(task().slice(0, 5))
})

describe.each(['node', 'browser'])('the %s sandbox', (kind) => {
  const where = { kind }

  test('carries every kind of value, and runs WebAssembly', async () => {
    deepStrictEqual(await master.map(AWKWARD_VALUES, (x) => x, { where }).results(), AWKWARD_VALUES)
    expect(await master.run(50, join(ROOT, 'examples/wasm/task.ts'), { where })).toBe(12586269025n)
  })

  test('has timers, and fails the input whose timer throws', async () => {
    const ticks = () =>
      new Promise((resolve) => {
        const seen = []
        clearTimeout(setTimeout(() => seen.push('cleared'), 0))
        queueMicrotask(() => seen.push('micro'))
        const timer = setInterval(() => seen.push('tick') === 3 && resolve(clearInterval(timer) ?? seen), 1)
      })
    expect(await master.run(0, ticks, { where })).toEqual(['micro', 'tick', 'tick'])
    const late = () => new Promise(() => setTimeout(() => JSON.parse('{'), 1))
    await expect(master.run(0, late, { where })).rejects.toThrow('SyntaxError')
  })

  test("keeps one job from another's state", async () => {
    const mark = () => {
      const before = [globalThis.mark, [].mark]
      globalThis.mark = 1
      Array.prototype.mark = 1
      return before
    }
    for (const _ of count(2)) expect(await master.run(0, mark, { where })).toEqual([undefined, undefined])
  })

  test('runs nothing of a task after its batch has ended', async () => {
    const linger = () => {
      const spinLater = async () => {
        for (let i = 0; i < 20; i++) await WebAssembly.compile(new Uint8Array([0, 97, 115, 109, 1, 0, 0, 0]))
        globalThis.lingered = true
      }
      setTimeout(spinLater, 1)
      return globalThis.lingered
    }
    const job = master.map(count(50), linger, { where })
    expect(new Set(await job.results())).toEqual(new Set([undefined]))
  })

  test('sends console output to the submitter, as plain text and at a bounded rate', async () => {
    const lines = []
    const task = () => {
      console.warn('%s is', 'it', { n: 1n, list: [new Map([[1, 'a']])] }, '\x1b[2J')
      for (let i = 0; i < 50_000; i++) console.log(i)
    }
    await master
      .map([0], task, { where })
      .on('log', (line) => lines.push(line))
      .results()
    expect(lines[0]).toMatchObject({
      level: 'warn',
      index: 0,
      text: 'it is { n: 1n, list: [ Map { 1 => "a" } ] } \ufffd[2J',
    })
    expect(lines.length).toBeGreaterThan(100)
    expect(lines.length).toBeLessThan(2 * LIMITS.logBurst)
  })

  test('stops a spinning input at its timeout, and finishes its neighbours', async () => {
    const task = (n) => {
      while (n === 300);
      return n
    }
    const results = await master.map(count(600), task, { where, timeoutMs: 300, onError: 'collect' }).results()
    expect(results[300]).toBeInstanceOf(TaskError)
    expect(results[300]).toMatchObject({ code: 'timeout', index: 300 })
    expect(results.toSpliced(300, 1)).toEqual(count(600).toSpliced(300, 1))
  })

  test('gives its slot to the next job when a spinning one is cancelled', async () => {
    const spin = (_, ctx) => {
      for (ctx.progress(0.5); ; );
    }
    const job = master.map(count(64), spin, { where })
    await emitted(job, 'progress', ({ partial }) => partial > 0)
    await job.cancel()
    expect(await master.run(2, (n) => n + 1, { where })).toBe(3)
  })
})
