import { expect, test } from 'vitest'
import { connect, serveMaster } from '../../index.ts'
import { iceSupply, rewriteCandidate } from '../../master/server/webrtc/ice.ts'
import { asideSignal } from '../../shared/protocol/signalling.ts'
import { answering, count, failure, later, openSocket, puppet, startMaster } from '../support/cluster.ts'

test('a lock is held by one at a time, and freed by a throw or a close', async () => {
  const master = await startMaster()
  const other = await connect(master.dashboardUrl)
  let inside = 0
  const turn = (cluster) =>
    cluster.lock('a', async () => {
      const others = inside++
      await cluster.jobs()
      inside--
      return others
    })
  expect(await Promise.all([master, other, master, other].map(turn))).toEqual([0, 0, 0, 0])
  await expect(master.lock('a', () => Promise.reject(new Error('mine')))).rejects.toThrow('mine')
  const leader = await other.elect('a', { leaseMs: 3_600_000 })
  await expect(master.elect('a', { signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'cancelled' })
  await other.close()
  expect([leader.signal.aborted, (await master.elect('a')).fence > leader.fence]).toEqual([true, true])
  await expect(master.lock('two words', () => {})).rejects.toMatchObject({ code: 'invalid-argument' })
})

test('events replay from any point and then follow, and a topic carries values from the moment of subscribing', async () => {
  const master = await startMaster()
  await using other = await connect(master.dashboardUrl)
  await puppet(
    master,
    answering((n) => n),
  )
  const take = async (n, options) => {
    const taken = []
    for await (const event of other.events(options)) if (taken.push(event) === n) return taken
  }
  const [events] = await Promise.all([take(3), master.map([0], (n) => n, { id: 'j' }).results()])
  expect(events).toMatchObject([
    { type: 'worker-joined', worker: 'puppet' },
    { type: 'job-submitted' },
    { type: 'job-finished', job: 'j' },
  ])
  expect(await take(2, { from: events[1].seq })).toEqual(events.slice(1))

  await other.publish('t', 'early')
  const topic = other.subscribe('t')
  await Promise.all([other.publish('u', 0), ...count(2).map((n) => other.publish('t', new Set([BigInt(n)])))])
  expect([(await topic.next()).value, (await topic.next()).value]).toEqual([new Set([0n]), new Set([1n])])
  await expect(other.publish('t', new Uint8Array(70_000))).rejects.toMatchObject({ code: 'limit-exceeded' })
})

test('only those with the key are told the ICE servers, and never the TURN secret', async () => {
  const master = await startMaster({ iceServers: ['turn:127.0.0.1:9'], turnSecret: 'sesame', joinKey: 'key' })
  const told = async (knock) => {
    const [socket, answer] = [await openSocket(master, 'peerjs?id=x'), later()]
    socket.on('message', (data) => JSON.parse(data).payload && answer.resolve(JSON.parse(data).payload.iceServers))
    socket.send(asideSignal('master', { knock }))
    return answer
  }
  expect(await told('guess')).toEqual([])
  expect(await told('key')).toEqual([
    {
      urls: 'turn:127.0.0.1:9',
      username: expect.stringMatching(/^\d{10}:/),
      credential: expect.stringMatching(/^.{27}=$/),
    },
  ])
  expect(iceSupply(['turn:me:p@ss@host:1'])()).toEqual([{ urls: 'turn:host:1', username: 'me', credential: 'p@ss' }])
  await expect(serveMaster({ iceServers: ['turn:host'] })).rejects.toMatchObject(
    failure('invalid-argument', /--turn-secret/),
  )
  const accepted = (ip) => rewriteCandidate(`candidate:1 1 udp 1 ${ip} 5000 typ host`, '203.0.113.1') !== undefined
  expect(
    ['203.0.113.9', '192.168.1.1', '127.0.0.1', '::ffff:127.0.0.1', '224.0.0.1', 'a.local'].filter(accepted),
  ).toEqual(['203.0.113.9'])
})
