/** A stand-in for Cloudflare's quick tunnels. */
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, readFileSync } from 'node:fs'
import { request } from 'node:http'
import { createServer } from 'node:https'
import { connect } from 'node:net'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { SERVER } from './internet.ts'
import { ROOT, scratch } from './processes.ts'

export const TUNNEL_NAMES = ['quick-1.trycloudflare.com', 'quick-2.trycloudflare.com']

/** Starts the edge, a TLS proxy on `SERVER`. With `env`, a process finds the stand-in and trusts the edge. */
export async function quickTunnels() {
  const program = `#!/bin/sh\n'${process.execPath}' '${join(ROOT, 'test/fixtures/cloudflared.cjs')}' "$@"\n`
  const folder = scratch({ cloudflared: program })
  chmodSync(join(folder, 'cloudflared'), 0o755)
  const flags = 'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=edge -addext'
  execFileSync('openssl', [...flags.split(' '), 'subjectAltName=DNS:*.trycloudflare.com'], {
    cwd: folder,
    stdio: 'pipe',
  })
  const [cert, key] = ['cert', 'key'].map((name) => readFileSync(join(folder, name)))
  const headersOf = ({ headers, socket }) => ({ ...headers, 'cf-connecting-ip': socket.remoteAddress })
  const edge = createServer({ cert, key }, (asked, answer) => {
    const { url: path, method, headers } = asked
    const relay = (response) => response.pipe(answer.writeHead(response.statusCode, response.headers))
    const onward = request({ socketPath: join(folder, headers.host), path, method, headers: headersOf(asked) }, relay)
    asked.pipe(onward.on('error', () => answer.destroy()))
  })
  edge.on('upgrade', (asked, socket) => {
    const tunnel = connect(join(folder, asked.headers.host))
    const lines = Object.entries(headersOf(asked)).map(([name, value]) => `${name}: ${value}\r\n`)
    tunnel.write(`GET ${asked.url} HTTP/1.1\r\n${lines.join('')}\r\n`)
    socket
      .on('error', () => tunnel.destroy())
      .pipe(tunnel.on('error', () => socket.destroy()))
      .pipe(socket)
  })
  await once(edge.listen(443, SERVER), 'listening')
  onTestFinished(() => edge.close().closeAllConnections())
  return {
    env: { PATH: `${folder}:${process.env.PATH}`, TUNNEL_FOLDER: folder, NODE_EXTRA_CA_CERTS: join(folder, 'cert') },
    pids: () => readFileSync(join(folder, 'starts'), 'utf8').trim().split('\n').map(Number),
  }
}
