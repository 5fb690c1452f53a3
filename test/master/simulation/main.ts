// npm run simulate [first seed] [how many]
import { storm } from './storm.ts'

const [first = 1, count = process.argv[2] ? 1 : 10_000] = process.argv.slice(2).map(Number)
let failed = 0
let events = 0
for (let seed = first; seed < first + count; seed++) {
  try {
    events += storm(seed).events
  } catch (error) {
    failed++
    console.error(`Seed ${seed}: ${count === 1 ? error.stack : error.message.split('\n')[0]}`)
  }
}
console.log(`${events} events\n${count - failed} passed, ${failed} failed`)
process.exitCode = failed > 0 ? 1 : 0
