/** Moleculer and grpc-js, each set up as its docs advise for speed. Run as a program, this is their server. */
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { Mul } from './arith.js'

/** @typedef {{ call(args: { A: number, B: number }): Promise<{ C: number }> }} Client */

/** @type {(name: string) => any} The peers are installed only for a run, so their types cannot be counted on. */
const require = createRequire(import.meta.url)
const grpc = require('@grpc/grpc-js')
/** @type {any} */
const { Arith } = grpc.loadPackageDefinition(
  require('@grpc/proto-loader').loadSync(fileURLToPath(new URL('arith.proto', import.meta.url))),
)
const GRPC_ADDRESS = '127.0.0.1:7301'
const GRPC_OPTIONS = { 'grpc.enable_channelz': 0, 'grpc.enable_retries': 0 }

/** @param {string} nodeID */
function createBroker(nodeID) {
  const options = { udpDiscovery: false, gossipPeriod: 1, urls: ['127.0.0.1:7302/server', '127.0.0.1:7303/client'] }
  return new (require('moleculer').ServiceBroker)({
    nodeID,
    logger: false,
    validator: false,
    transporter: { type: 'TCP', options },
  })
}

/** @returns {Promise<Client>} */
export async function moleculerClient() {
  const broker = createBroker('client')
  await broker.start()
  await broker.waitForServices('Arith', 30_000, 50)
  return { call: (args) => broker.call('Arith.Mul', args) }
}

/** @returns {Promise<Client>} */
export async function grpcClient() {
  const client = new Arith(GRPC_ADDRESS, grpc.credentials.createInsecure(), GRPC_OPTIONS)
  await new Promise((resolve) => client.waitForReady(Date.now() + 30_000, resolve))
  /** @type {Client['call']} */
  const call = (args) =>
    new Promise((resolve, reject) =>
      client.Mul(args, (/** @type {Error} */ error, /** @type {{ C: number }} */ reply) =>
        error ? reject(error) : resolve(reply),
      ),
    )
  return { call }
}

if (process.argv[2] === 'serve-moleculer') {
  const broker = createBroker('server')
  broker.createService({
    name: 'Arith',
    actions: { Mul: (/** @type {{ params: Parameters<typeof Mul>[0] }} */ { params }) => Mul(params) },
  })
  await broker.start()
} else if (process.argv[2] === 'serve-grpc') {
  const server = new grpc.Server(GRPC_OPTIONS)
  server.addService(Arith.service, {
    Mul: (/** @type {{ request: Parameters<typeof Mul>[0] }} */ { request }, /** @type {Function} */ done) =>
      done(null, Mul(request)),
  })
  server.bindAsync(GRPC_ADDRESS, grpc.ServerCredentials.createInsecure(), () => {})
}
