import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect as connectNats } from 'nats'
import { describe, expect, onTestFinished, test } from 'vitest'
import { count, startMaster, startWorker } from '../support/cluster.ts'
import { etcd, nats, postgres, redis, redisCluster } from '../support/engines.ts'
import { scratch, script } from '../support/processes.ts'

const BACKENDS = {
  SQLite: async () => [{}],
  PostgreSQL: async () => Array(2).fill({ data: (await postgres()).url }),
  etcd: async () => Array(2).fill({ coordination: (await etcd()).url }),
  Redis: async () => Array(2).fill({ coordination: (await redis()).url }),
  'a Redis cluster': async () => Array(2).fill({ coordination: (await redisCluster()).url }),
}

describe.each(Object.keys(BACKENDS))('on %s', (backend) => {
  const startMasters = async () => Promise.all((await BACKENDS[backend]()).map((options) => startMaster(options)))

  test('8 processes that contend for a lock never overlap, and its fencing numbers rise', async () => {
    const masters = await startMasters()
    const file = join(scratch(), 'turns')
    const contend = (i) =>
      script(`
        import { appendFile } from 'node:fs/promises'
        const cluster = await connect('${masters[i % masters.length].dashboardUrl}')
        await cluster.lock('start', () => {})
        for (let turn = 0; turn < 5; turn++) {
          await cluster.lock('turns', async ({ fence }) => {
            await appendFile('${file}', fence + '\\n')
            await cluster.jobs()
            await appendFile('${file}', fence + '\\n')
          })
        }
        await cluster.close()`).exited
    expect((await Promise.all(count(8).map(contend))).map(({ status, stderr }) => [status, stderr])).toEqual(
      Array(8).fill([0, '']),
    )
    const fences = readFileSync(file, 'utf8').trim().split('\n').map(Number)
    expect([fences.length, new Set(fences).size]).toEqual([80, 40])
    expect(fences).toEqual(fences.toSorted((a, b) => a - b))
  })

  test('a leader that dies or stalls is replaced, learns of it, and frees nothing', async () => {
    const masters = await startMasters()
    const candidate = () =>
      script(`
        const cluster = await connect('${masters[0].dashboardUrl}')
        await cluster.lock('chief', ({ fence, signal }) => new Promise((resolve) => {
          console.log('leads with', fence)
          signal.onabort = resolve
        }), { leaseMs: 2000 }).catch((error) => console.log(error.code))
        await cluster.close()`)
    const dying = candidate()
    await dying.says(/leads/)
    const stalling = candidate()
    await dying.kill()
    const [, fence] = await stalling.says(/leads with (\d+)/)
    stalling.child.kill('SIGSTOP')
    const leader = await masters.at(-1).elect('chief')
    expect(leader.fence).toBeGreaterThan(Number(fence))
    expect((await stalling.kill('SIGCONT')).stdout).toContain('lease-lost')
    await masters[0].master.request('release', { name: 'chief', holder: 'someone else' })
    expect(await masters[0].master.request('acquire', { name: 'chief', holder: 'a third', leaseMs: 1000 })).toEqual({})
    await leader.resign()
    expect(await masters[0].lock('chief', () => 'mine')).toBe('mine')
  })
})

test("topics cross masters, and a NATS client gets them and a job's events, once each", async () => {
  const [{ url: data }, { url: events }] = await Promise.all([postgres(), nats()])
  const client = await connectNats({ servers: events })
  onTestFinished(() => client.close())
  const forwarded = client.subscribe('manyhands.>')
  await client.flush()
  const [a, b] = await Promise.all(count(2).map(() => startMaster({ data, events })))
  await startWorker(a)
  const news = a.subscribe('news')
  await b.map([1], (n) => n, { id: 'job' }).results()
  await b.publish('news', { n: 1 })
  expect((await news.next()).value).toEqual({ n: 1 })
  const seen = []
  for await (const message of forwarded) {
    const { job, n } = message.json()
    if (job ?? n) seen.push(`${message.subject} ${job ?? n}`)
    if (seen.filter((line) => /finished|news/.test(line)).length === 2) break
  }
  expect(seen.filter((line) => !line.includes('waiting')).sort()).toEqual([
    'manyhands.events.job-finished job',
    'manyhands.events.job-submitted job',
    'manyhands.topics.news 1',
  ])
})
