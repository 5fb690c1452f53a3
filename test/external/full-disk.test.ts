import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { statfsSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { count, failure, startMaster, startWorker } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

test.each([1e6, 2e4, 500])(
  'on a disk that inputs of %i bytes have filled, deleting their job makes room for the next',
  async (bytes) => {
    const data = scratch()
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=100m', 'tmpfs', data])
    onTestFinished(() => void execFileSync('umount', ['--lazy', data]))
    const master = await startMaster({ data })
    await startWorker(master)
    await master.map([1], (n) => n, { id: 'earlier' }).results()
    const input = randomBytes(bytes)
    const echo = (total, id) => master.map(count(total / bytes).fill(input), (same) => same, { id }).results()
    await expect(echo(8e7, 'large')).rejects.toMatchObject(failure('store', /disk is full/))
    await master.job('large').delete()
    const { bavail, blocks } = statfsSync(data)
    expect(bavail / blocks).toBeGreaterThan(0.8)
    expect([(await echo(1e7, 'next')).length, await master.job('earlier').results()]).toEqual([1e7 / bytes, [1]])
  },
)
