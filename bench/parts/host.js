/** A master in a process of its own, which answers each message with what it is using. */
import { readdirSync, readFileSync } from 'node:fs'

const { serveMaster } = await import(new URL('../../dist/index.js', import.meta.url).href)
const master = await serveMaster({ port: 0, data: process.argv[2] })
process.on('message', (collect) => {
  const { user, system } = process.cpuUsage()
  if (collect) globalThis.gc?.()
  const { rss, heapUsed } = process.memoryUsage()
  process.send?.({
    cpuMs: (user + system) / 1000,
    rssMb: rss / 1e6,
    heapMb: heapUsed / 1e6,
    peakMb: (Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]) * 1024) / 1e6,
    threads: readdirSync('/proc/self/task').length,
    descriptors: readdirSync('/proc/self/fd').length,
  })
})
process.send?.(master.dashboardUrl)
