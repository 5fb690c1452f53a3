import { expect, test } from 'vitest'
import { CLI, scratch, start } from '../support/processes.ts'

const ADAPTERS = `PATH=$PATH:/usr/sbin:/sbin
  ip link set lo up
  for n in 1 2; do
    ip link add near$n type veth peer name far$n
    ip address add 10.9.$n.2/24 dev near$n; ip link set near$n up; ip link set far$n up
  done
  ip route add default via 10.9.2.1
  exec script -qec "$0" /dev/null`

test("the link names the default route's adapter, the others are listed, and a terminal gets a QR code", async () => {
  const command = `'${process.execPath}' '${CLI}' master --host 0.0.0.0 --data '${scratch()}'`
  const master = start('unshare', ['--net', 'sh', '-ec', ADAPTERS, command], { env: { NO_COLOR: '1', TERM: 'xterm' } })
  const [, first, other] = await master.says(
    /Join link +http:\/\/(\S+):.*Or at +http:\/\/(\S+):.*([█▀▄ ]{30,}\r\n){15}/s,
  )
  expect([first, other]).toEqual(['10.9.2.2', '10.9.1.2'])
})
