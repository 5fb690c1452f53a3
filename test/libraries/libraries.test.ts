import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { deserialize } from 'node:v8'
import { expect, test } from 'vitest'
import { KINDS, useBothKinds } from '../support/both-kinds.ts'
import { node, scratch } from '../support/processes.ts'

const TASKS = join(import.meta.dirname, 'tasks')
/** The second runs in a later batch than the first, in a realm that is warm. */
const INPUTS = [7, 4]

const cluster = useBothKinds()

async function inPlainNode(task) {
  const output = join(scratch(), 'results')
  const { status, stderr } = await node([join(import.meta.dirname, 'plain.mjs'), task, output, ...INPUTS]).exited
  expect(status, stderr).toBe(0)
  return deserialize(readFileSync(output))
}

test.each(readdirSync(TASKS).filter((name) => name !== 'samples.mjs'))(
  '%s computes on a Node worker and in a tab what it does in plain Node',
  async (name) => {
    const task = join(TASKS, name)
    const expected = await inPlainNode(task)
    expect(expected[0]).not.toEqual(expected[1])
    for (const kind of KINDS) {
      const job = cluster.master.map(INPUTS, task, { where: { kind } }).on('log', () => {})
      expect(await job.results(), kind).toEqual(expected)
    }
  },
  180_000,
)
