/** Answers data channels on one UDP port, as a master does, and does nothing else. */
import { PeerConnection } from 'node-datachannel'
import { WebSocketServer } from 'ws'

const port = 7310
/** @type {unknown[]} */
const kept = []
const server = new WebSocketServer({ host: '127.0.0.1', port }, () => process.send?.(`http://127.0.0.1:${port}`))
server.on('connection', (socket) =>
  socket.once('message', (data) => {
    const ports = { portRangeBegin: port, portRangeEnd: port }
    const connection = new PeerConnection('', {
      iceServers: [],
      enableIceUdpMux: true,
      bindAddress: '127.0.0.1',
      ...ports,
    })
    kept.push(connection)
    connection.onLocalDescription((sdp) => socket.send(JSON.stringify({ type: 'ANSWER', payload: { sdp: { sdp } } })))
    connection.onLocalCandidate((candidate) =>
      socket.send(JSON.stringify({ type: 'CANDIDATE', payload: { candidate: { candidate } } })),
    )
    connection.onDataChannel((channel) => kept.push(channel))
    connection.setRemoteDescription(JSON.parse(String(data)).payload.sdp.sdp, 'offer')
  }),
)
process.on('message', () => process.send?.((process.cpuUsage().user + process.cpuUsage().system) / 1000))
