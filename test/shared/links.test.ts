import { randomBytes } from 'node:crypto'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test } from 'vitest'
import { Ports } from '../../master/server/ports.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS, MiB } from '../../shared/limits.ts'
import { memoryLinks } from '../../shared/links/memory-link.ts'
import { WebSocketLink } from '../../shared/links/websocket-link.ts'
import { Peer } from '../../shared/protocol/peer.ts'
import { openDataChannel } from '../../worker-node/webrtc.ts'
import { count, openSocket, startMaster, startWorker } from '../support/cluster.ts'
import { freePort } from '../support/processes.ts'

async function overPorts(dial) {
  let onLink
  const far = new Promise((resolve) => {
    onLink = resolve
  })
  const ports = await Ports.open({ host: '127.0.0.1', port: 0, app: new Hono(), onLink })
  onTestFinished(() => ports.close(async () => {}))
  return Promise.all([dial(`http://127.0.0.1:${ports.address.port}/`), far])
}

describe.each([
  ['memory', async () => memoryLinks()],
  ['websocket', () => overPorts(async (url) => new WebSocketLink(await openSocket({ url })))],
  [
    'webrtc',
    () =>
      overPorts((url) =>
        openDataChannel({ server: new URL(url), id: 'master', knock: '' }, new AbortController().signal),
      ),
  ],
])('a %s link', (transport, open) => {
  async function peers() {
    const links = await open()
    const [near, far] = links.map((link) => new Peer(link))
    onTestFinished(() => near.close())
    return { near, far, links }
  }

  test('carries thousands of messages in order', async () => {
    const { near, far } = await peers()
    const seen = []
    far.handlers = { revoke: ({ lease }) => seen.push(lease), cancel: () => ({}) }
    for (const lease of count(5000)) near.send('revoke', { lease })
    await near.request('cancel', { job: 'last' })
    expect(seen).toEqual(count(5000))
    expect([near.transport, far.transport]).toEqual([transport, transport])
  })

  test.each(['near', 'far'])(
    'carries a large message from the %s end, and lets a small one overtake it',
    async (end) => {
      const { near, far, links } = await peers()
      const [asker, answerer, link] = end === 'far' ? [near, far, links[1]] : [far, near, links[0]]
      const body = randomBytes(24 * MiB)
      const order = []
      let mostBuffered = 0
      const send = link.send.bind(link)
      link.send = (frame) => {
        send(frame)
        mostBuffered = Math.max(mostBuffered, link.bufferedBytes)
      }
      answerer.handlers = { asset: () => ({ body }), cancel: () => ({}) }
      const large = asker.request('asset', { job: 1, hash: 'a'.repeat(64) }).finally(() => order.push('large'))
      await asker.request('cancel', { job: 'small' }).finally(() => order.push('small'))
      expect(body.equals((await large).body)).toBe(true)
      expect(order).toEqual(['small', 'large'])
      expect(mostBuffered).toBeLessThanOrEqual(LIMITS.linkBufferBytes + 3 * LIMITS.frameBytes)
    },
  )

  test('delivers a goodbye, and settles what was waiting at both ends', async () => {
    const { near, far } = await peers()
    const signals = []
    const asked = new Promise((resolve) => {
      far.handlers = { jobs: (_, { signal }) => new Promise(() => resolve(signals.push(signal))) }
    })
    const request = near.request('jobs', {}).catch((error) => error)
    await asked
    await far.close(new ManyhandsError('unauthorized', 'Goodbye.'))
    expect(await request).toMatchObject({ code: 'unauthorized', message: 'Goodbye.' })
    expect(signals[0].aborted).toBe(true)
  })

  test('tells each end when the other hangs up', async () => {
    const { near, far, links } = await peers()
    links[0].close()
    expect((await Promise.all([near.closed, far.closed])).map(({ code }) => code)).toEqual([
      'disconnected',
      'disconnected',
    ])
  })
})

test.each([0, 1])('a master that has had %i workers leaves its ports free when it closes', async (workers) => {
  const port = await freePort()
  for (let round = 0; round < 3; round++) {
    const master = await startMaster({ port })
    if (workers > 0) await (await startWorker(master, { slots: 0, transport: 'webrtc' })).close()
    await master.close()
    expect(master.url).toContain(port)
  }
})
