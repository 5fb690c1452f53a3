// The grading service, which requires the log service.
// npx tsx examples/grade-book/grading.ts '<dashboard link>'
import { type CallContext, registerNode } from 'manyhands'

export class Grading {
  readonly #scores = new Map([
    ['Student A', [85, 95]],
    ['Student B', [70]],
  ])

  Averages(): { student: string; average: number }[] {
    return Array.from(this.#scores, ([student, scores]) => ({
      student,
      average: scores.reduce((a, b) => a + b) / scores.length,
    }))
  }

  async Add({ student, score }: { student: string; score: number }, ctx: CallContext): Promise<void> {
    const scores = this.#scores.get(student)
    if (!scores) throw new RangeError(`There is no student "${student}".`)
    if (!(score >= 0 && score <= 100)) throw new RangeError('A score is from 0 to 100.')
    await ctx.call('Log.Write', `${student} scored ${score}.`)
    scores.push(score)
  }
}

const node = await registerNode(process.argv[2] ?? '', {
  slots: 0,
  name: 'grading',
  requires: ['Log'],
  onRequired: (service, nodes) => console.log(`${service} is ${nodes.length > 0 ? 'up' : 'down'}.`),
})
// It offers itself only once it can do its work.
await node.waitFor('Log')
await node.register('Grading', new Grading())
