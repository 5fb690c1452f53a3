/** The worker's end of a bare data channel. It says when it has had as many bytes as its argument; with 0, it echoes. */
import { createRequire } from 'node:module'
import SimplePeer from 'simple-peer'

const wrtc = createRequire(import.meta.url)('@roamhq/wrtc')
const peer = new SimplePeer({ initiator: true, wrtc, config: { iceServers: [] } })
let bytes = 0
peer.on('signal', (signal) => signal.type === 'offer' && process.send?.(signal.sdp))
process.on('message', (/** @type {string} */ sdp) => peer.signal({ type: 'answer', sdp }))
peer.on('data', (data) => {
  bytes += data.length
  if (process.argv[2] === '0') peer.send(data)
  if (bytes % Number(process.argv[2]) === 0) process.send?.('received')
})
