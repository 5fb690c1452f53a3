/** A small internet inside the test run's own network namespace, and homes behind NAT on it. */
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { CLI, freePort, node, ROOT, scratch, start } from './processes.ts'

/** The test's own address on that internet. The range is set aside for documentation. */
export const SERVER = '203.0.113.1'
let homes = 1

const within = (pid, command) => (pid ? ['nsenter', '-t', String(pid), '-n', ...command] : command)
function shell(pid, script) {
  const [program, ...args] = within(pid, ['sh', '-ec', `PATH=$PATH:/usr/sbin:/sbin\n${script}`])
  execFileSync(program, args)
}

async function namespace() {
  const holder = start('unshare', ['--net', 'sh', '-c', 'echo made; exec cat'])
  await holder.says(/made/)
  return holder.child.pid
}

export function openInternet() {
  if (!process.env.PRIVATE_NETWORK)
    throw new Error('NAT is tested only in the namespace that `npm run test:external` makes.')
  // Without a hardware address of its own, a bridge takes a new port's, and the homes on it go on sending to the old one.
  shell(
    0,
    `ip link add internet address 02:00:00:00:00:01 type bridge; ip address add ${SERVER}/24 dev internet; ip link set internet up`,
  )
}

/** One machine behind a router of its own. `rule` filters what the router forwards, `forward` is a port that it lets in, and `names` resolve to `SERVER` there. */
export async function home({ rule = '', forward, names = [] } = {}) {
  const n = ++homes
  const [router, machine] = await Promise.all([namespace(), namespace()])
  const [publicIp, ip] = [`203.0.113.${n}`, `192.168.${n}.2`]
  shell(0, `ip link add home${n} type veth peer name wan netns ${router}; ip link set home${n} master internet up`)
  shell(
    router,
    `ip link add lan type veth peer name eth netns ${machine}
     ip address add ${publicIp}/24 dev wan; ip address add 192.168.${n}.1/24 dev lan
     ip link set wan up; ip link set lan up
     echo 1 > /proc/sys/net/ipv4/ip_forward
     nft 'table ip home {
       chain outward { type nat hook postrouting priority 100; oifname wan masquerade; }
       chain inward { type nat hook prerouting priority -100; ${forward ? `iifname wan meta l4proto { tcp, udp } th dport ${forward} dnat to ${ip};` : ''} }
       chain itself { type filter hook input priority 0; iifname wan drop; }
       chain through { type filter hook forward priority 0; ${rule && `${rule};`} }
     }'`,
  )
  // Chromium drops its connections when an adapter changes, as one does on getting its carrier or an IPv6 address.
  shell(
    machine,
    `ip link set lo up; ip link set eth addrgenmode none
     ip address add ${ip}/24 dev eth; ip link set eth up; ip route add default via 192.168.${n}.1
     until ip link show eth | grep -q 'state UP'; do sleep 0.05; done`,
  )
  const hosts = join(scratch({ hosts: `127.0.0.1 localhost\n${SERVER} ${names.join(' ')}\n` }), 'hosts')
  const named = ['unshare', '--mount', 'sh', '-ec', `mount --bind ${hosts} /etc/hosts; exec "$@"`, 'named']
  /** The words that run a command there. */
  const prefix = within(machine, names.length > 0 ? named : [])
  const cli = (args, options) => start(prefix[0], [...prefix.slice(1), process.execPath, CLI, ...args], options)
  return { publicIp, prefix, cli }
}

export async function peerServer() {
  const port = await freePort()
  const bin = join(ROOT, 'node_modules/peer/dist/bin/peerjs.js')
  await node([bin, '--host', SERVER, '--port', String(port), '--path', '/app', '--key', 'k']).says(/Started/)
  return `http://${SERVER}:${port}/app?key=k`
}

/** Returns its host and port. */
export async function coturn(secret) {
  const [port, folder] = [await freePort(), scratch()]
  const flags = `-n -v -L ${SERVER} -E ${SERVER} -p ${port} --no-tls --no-dtls --no-cli -l stdout --realm test --use-auth-secret`
  const files = ['--db', join(folder, 'db'), '--pidfile', join(folder, 'pid')]
  await start('turnserver', [...flags.split(' '), ...files, '--static-auth-secret', secret]).says(/UDP listener opened/)
  return `${SERVER}:${port}`
}
