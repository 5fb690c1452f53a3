// Counts the numbers from 1 to N whose binary digits read the same both ways.
// npx tsx examples/palindromes.ts 1000000
import { range, registerNode, serveMaster } from 'manyhands'

const last = Number(process.argv[2] ?? 2000)
const size = 1000

await using master = await serveMaster({ port: 0 })
await using _worker = await registerNode(master.joinUrl)

// Each input is the first number of a range, and its result is that range's count.
const job = master.map(
  range(1, last + 1, size),
  (first, { shared }) => {
    let count = 0
    for (let n = first; n < first + shared.size && n <= shared.last; n++) {
      const digits = n.toString(2)
      if (digits === [...digits].reverse().join('')) count++
    }
    return count
  },
  { shared: { size, last } },
)
console.log(await job.reduce((sum, count) => sum + count, 0))
