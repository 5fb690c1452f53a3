import { type Defer, Rounds, type Row } from '../harness.ts'
import { benchFile, CLI, type Forked, fork, scratch, start } from '../product.ts'

async function ours(defer: Defer, transport: string): Promise<Forked> {
  const caller = await fork(defer, 'parts/caller.ts', 'manyhands', scratch(defer))
  const flags = ['--slots', '0', '--transport', transport, '--service', benchFile('peers/arith.js')]
  start(defer, process.execPath, [CLI, 'worker', caller.greeting, ...flags])
  return caller
}

function theirs(defer: Defer, name: string): Promise<Forked> {
  start(defer, process.execPath, [benchFile('peers/rpc.js'), `serve-${name}`])
  return fork(defer, 'parts/caller.ts', name)
}

export const calls: Row = {
  id: 'calls',
  async run(defer) {
    const systems = Object.entries({
      ours: await ours(defer, 'webrtc'),
      websocket: await ours(defer, 'websocket'),
      moleculer: await theirs(defer, 'moleculer'),
      grpc: await theirs(defer, 'grpc'),
    })
    const at = async (width: number): Promise<Rounds> => {
      const contenders = systems.map(([name, { ask }]) => ({ name, measure: () => ask<number>(width) }))
      for (const { measure } of contenders) await measure()
      return Rounds.of(contenders, 'calls/s')
    }
    const [many, single] = [await at(128), await at(1)]
    return [
      many.compare('Calls, 128 in flight, against Moleculer', 'ours', 'moleculer', { atLeast: 2 }),
      many.compare('Calls, 128 in flight, against grpc-js', 'ours', 'grpc', { atLeast: 20 }),
      many.compare('Calls, 128 in flight, over WebSocket, against Moleculer', 'websocket', 'moleculer'),
      single.compare('Calls, one at a time, against grpc-js', 'ours', 'grpc', { atLeast: 1 }),
      single.compare('Calls, one at a time, against Moleculer', 'ours', 'moleculer'),
      single.compare('Calls, one at a time, over WebSocket, against grpc-js', 'websocket', 'grpc'),
    ]
  },
}
