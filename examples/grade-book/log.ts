// The log service. Start this, grading.ts and portal.ts in any order, each with a master's dashboard link.
// npx tsx examples/grade-book/log.ts '<dashboard link>'
import { type CallContext, registerNode } from 'manyhands'

const Log = {
  Write(line: string, ctx: CallContext): void {
    console.log(line)
    ctx.log(line)
  },
}

await registerNode(process.argv[2] ?? '', { slots: 0, name: 'log', services: { Log } })
console.log('The log service is up.')
