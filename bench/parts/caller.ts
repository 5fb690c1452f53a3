/** The calling end of one system. Its greeting is a master's link; each message is a number of calls to keep in flight. */
import { count, inFlight, rate } from '../harness.ts'
import type { Client } from '../peers/rpc.js'

const WARM_UP_LAPS = 3
const ROUND_SECONDS = 1.5
const [system, data] = process.argv.slice(2)

async function open(): Promise<Client['call']> {
  if (system === 'manyhands') {
    const master = await (await import('../product.ts')).library.serveMaster({ port: 0, data })
    process.send?.(master.dashboardUrl)
    await master.waitFor('Arith')
    return (args) => master.call('Arith.Mul', args)
  }
  process.send?.('')
  const { grpcClient, moleculerClient } = await import('../peers/rpc.js')
  return (await (system === 'grpc' ? grpcClient() : moleculerClient())).call
}

const opening = open()
/** For each width, how many calls fill a round. Warming up tells. */
const roundCalls = new Map<number, number>()

process.on('message', async (width: number) => {
  const call = await opening
  const measure = (calls: number): Promise<number> =>
    rate(
      count(calls),
      (inputs) => inFlight(inputs, width, async (A) => (await call({ A, B: 3 })).C),
      (A) => A * 3,
    )
  let calls = roundCalls.get(width) ?? 1000
  for (let lap = 0; lap < WARM_UP_LAPS && !roundCalls.has(width); lap++) {
    calls = Math.round(ROUND_SECONDS * (await measure(calls)))
  }
  roundCalls.set(width, calls)
  process.send?.(await measure(calls))
})
