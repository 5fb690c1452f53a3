import { type Contender, count, type Defer, inFlight, Rounds, type Row, rate } from '../harness.ts'
import { type Client, grpcClient, moleculerClient } from '../peers/rpc.js'
import { benchFile, CLI, start, startMaster } from '../product.ts'

const peer = (name: string): string => benchFile(`peers/${name}`)
const WARM_UP_LAPS = 4
const ROUND_SECONDS = 1.5

async function ours(defer: Defer, transport: string): Promise<Client['call']> {
  const master = await startMaster(defer)
  start(defer, process.execPath, [
    CLI,
    'worker',
    master.dashboardUrl,
    '--slots',
    '0',
    '--transport',
    transport,
    '--service',
    peer('arith.js'),
  ])
  await master.waitFor('Arith')
  return (args) => master.call('Arith.Mul', args)
}

async function theirs(defer: Defer, name: string, connect: () => Promise<Client>): Promise<Client['call']> {
  start(defer, process.execPath, [peer('rpc.js'), `serve-${name}`])
  const client = await connect()
  defer(() => client.close())
  return client.call
}

/** Each system is warmed up, which also tells how many calls fill a round. */
async function contender(name: string, call: Client['call'], width: number): Promise<Contender> {
  const measure = (calls: number): Promise<number> =>
    rate(
      count(calls),
      (inputs) => inFlight(inputs, width, async (A) => (await call({ A, B: 3 })).C),
      (A) => A * 3,
    )
  let calls = 1000
  for (let lap = 0; lap < WARM_UP_LAPS; lap++) calls = Math.round(ROUND_SECONDS * (await measure(calls)))
  return { name, measure: () => measure(calls) }
}

export const calls: Row = {
  id: 'calls',
  async run(defer) {
    const systems = Object.entries({
      ours: await ours(defer, 'webrtc'),
      websocket: await ours(defer, 'websocket'),
      moleculer: await theirs(defer, 'moleculer', moleculerClient),
      grpc: await theirs(defer, 'grpc', grpcClient),
    })
    const at = async (width: number): Promise<Rounds> => {
      const contenders: Contender[] = []
      for (const [name, call] of systems) contenders.push(await contender(name, call, width))
      return Rounds.of(contenders, 'calls/s')
    }
    const [many, single] = [await at(128), await at(1)]
    return [
      many.compare('Calls, 128 in flight, against Moleculer', 'ours', 'moleculer', { atLeast: 2 }),
      many.compare('Calls, 128 in flight, against grpc-js', 'ours', 'grpc', { atLeast: 20 }),
      single.compare('Calls, one at a time, against grpc-js', 'ours', 'grpc', { atLeast: 1 }),
      single.compare('Calls, one at a time, against Moleculer', 'ours', 'moleculer'),
      single.compare('Calls, one at a time, over WebSocket, against grpc-js', 'websocket', 'grpc'),
    ]
  },
}
