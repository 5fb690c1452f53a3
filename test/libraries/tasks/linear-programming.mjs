import highsLoader from 'highs'

const ready = highsLoader()

export default async (n) => {
  const problem = `Minimize\n cost: 4 oats + 7 milk\nSubject To\n energy: 3 oats + 2 milk >= ${10 * n}\n protein: oats + 4 milk >= 31\nGenerals\n oats milk\nEnd`
  const { Status, ObjectiveValue } = (await ready).solve(problem)
  return [Status, ObjectiveValue]
}
