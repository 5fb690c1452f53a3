// An HTTP app whose answers come from whichever nodes are there. It prints the command that starts one.
// npx tsx examples/sums/main.ts [port]
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { serveMaster } from 'manyhands'
import type { Palindrom } from './services.ts'

const RANGE = 100
const master = await serveMaster({ port: 0 })

async function answer({ pathname, searchParams }: URL): Promise<[status: number, text: string]> {
  if (pathname === '/sum') {
    const waiter = master.go<number>('Arith.Sum', [2, 4, 6])
    return [200, `2 + 4 + 6 = ${await waiter.wait()}, says ${waiter.node?.name}`]
  }
  const n = Number(searchParams.get('n'))
  if (pathname !== '/palindrom' || !Number.isInteger(n) || n < 1 || n > 1e6)
    return [400, 'Ask for /sum or /palindrom?n=2000.']
  const { Count } = master.service<typeof Palindrom>('Palindrom')
  const firsts = Array.from({ length: Math.ceil(n / RANGE) }, (_, i) => 1 + i * RANGE)
  const counts = await Promise.all(firsts.map((first) => Count({ first, last: Math.min(first + RANGE - 1, n) })))
  return [200, `From 1 to ${n} there are ${counts.reduce((sum, count) => sum + count)} binary palindromes.`]
}

const app = createServer(async (request, response) => {
  const [status, text] = await answer(new URL(`http://app${request.url}`)).catch((error): [number, string] => [
    503,
    error.message,
  ])
  response.writeHead(status, { 'Content-Type': 'text/plain' }).end(`${text}\n`)
})
app.listen(Number(process.argv[2] ?? 3001), '127.0.0.1', () => {
  console.log(
    `Start nodes: node dist/cli/main.js worker '${master.dashboardUrl}' --slots 0 --service examples/sums/services.ts`,
  )
  console.log(`Then open http://127.0.0.1:${(app.address() as AddressInfo).port}/sum`)
})
process.on('SIGINT', () => process.exit(0))
