/** What `share` does on this machine. test/external/internet.test.ts has volunteers come through it. */
import { chmodSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { serveMaster } from '../../index.ts'
import { startMaster } from '../support/cluster.ts'
import { scratch } from '../support/processes.ts'

/** Makes `script` the only cloudflared that there is. */
function install(script) {
  const folder = scratch(script ? { cloudflared: `#!/bin/sh\ncd "\${0%/*}"\n${script}\n` } : {})
  if (script) chmodSync(join(folder, 'cloudflared'), 0o755)
  vi.stubEnv('PATH', folder)
  onTestFinished(() => vi.unstubAllEnvs())
  return folder
}

test('a cloudflared that is missing or fails is told of, with the remedy', async () => {
  install()
  await expect(serveMaster({ port: 0, share: true })).rejects.toThrow(/not on the PATH\. Install/)
  install(`echo 'failed: Post "https://api.trycloudflare.com/tunnel": no such host' >&2; exit 1`)
  await expect(serveMaster({ port: 0, share: true })).rejects.toThrow(/no such host.*internet/)
})

test('only the tunnel names a caller, who never passes for this machine; and it ends with the master', async () => {
  const folder = install(`echo $$ $3 > started
    printf 'https://a-b.trycloudflare.com\\nRegistered tunnel connection\\n' >&2; exec /bin/sleep 600`)
  const seen = []
  const master = await startMaster({
    share: true,
    plugins: [{ name: 'watch', accept: ({ address }) => void seen.push(address) }],
  })
  expect(master.joinUrl).toMatch(/^https:\/\/a-b\.trycloudflare\.com\/#key=/)
  const [pid, entrance] = readFileSync(join(folder, 'started'), 'utf8').trim().split(' ')
  for (const [url, ip] of [
    [entrance, '198.51.100.7'],
    [entrance, '127.0.0.1'],
    [master.url, '198.51.100.7'],
  ]) {
    const headers = { Authorization: master.token, 'CF-Connecting-IP': ip, 'X-Forwarded-For': '198.51.100.9' }
    await (await fetch(`${url}/metrics`, { headers })).text()
  }
  expect(seen).toEqual(['198.51.100.7', '0.0.0.0', '127.0.0.1'])
  await master.close()
  expect(() => process.kill(Number(pid), 0)).toThrow('ESRCH')
})
