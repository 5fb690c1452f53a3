/**
 * Runs an installed tool, or `node`, in a network namespace of its own, where Linux allows it. WebRTC probes every interface
 * that it sees, and none of that belongs on a real network. Chromium needs an interface besides loopback, so the
 * namespace has one LAN address that leads nowhere.
 */
import { spawnSync } from 'node:child_process'
import { toolPath } from './tools.js'

const LAN = `
  PATH="$PATH:/usr/sbin:/sbin"
  ip link set lo up
  ip link add lan0 type veth peer name lan1
  ip address add 10.77.0.1/24 dev lan0
  ip link set lan0 up
  ip link set lan1 up
  ip route add default dev lan0
  exec "$@"`

const [tool = '', ...args] = process.argv.slice(2)
const command = [process.execPath, ...(tool === 'node' ? [] : [toolPath(tool)]), ...args]
const isolation = [['--net'], ['--net', '--map-root-user']]
  .map((flags) => [...flags, 'sh', '-ec', LAN, 'isolate'])
  .find((prefix) => spawnSync('unshare', [...prefix, 'true']).status === 0)

if (!isolation) console.error("No private network namespace is to be had here, so this uses the machine's own network.")
const [program = '', ...rest] = isolation ? ['unshare', ...isolation, ...command] : command
const env = isolation ? { ...process.env, PRIVATE_NETWORK: '1' } : process.env
process.exit(spawnSync(program, rest, { stdio: 'inherit', env }).status ?? 1)
