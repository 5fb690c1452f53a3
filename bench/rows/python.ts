import { alone, type Contender, count, Rounds, type Row, rate, scoped } from '../harness.ts'
import { benchFile, startCluster, startPiscina, startPython } from '../product.ts'

type Work = (inputs: number[]) => Promise<unknown[]>

const [PRIMES, SQUARE] = [benchFile('work/primes.py'), benchFile('work/square.py')]
/** There are 900 primes below it. */
const LIMIT = 7000

/** Each is warmed up by a round that is not counted. */
async function contender(
  name: string,
  inputs: number[],
  work: Work,
  expected: (x: number) => number,
): Promise<Contender> {
  await rate(inputs.slice(0, 200), work, expected)
  return { name, measure: () => rate(inputs, work, expected) }
}

export const python: Row = {
  id: 'python',
  async run(defer) {
    const master = await startCluster(defer)
    const threads = startPiscina(defer, 'pyodide.js')
    const bare: Work = async (xs) =>
      (await Promise.all([xs.slice(0, xs.length / 2), xs.slice(xs.length / 2)].map((half) => threads.run(half)))).flat()
    const counting = (name: string, work: Work): Promise<Contender> =>
      contender(name, Array(2400).fill(LIMIT), work, () => 900)
    const primes = await Rounds.of(
      [
        await counting('ours', (xs) => master.map(xs, PRIMES).results()),
        await counting('bare', bare),
        await counting('cpython', startPython(defer, 'multiprocessing_primes.py')),
      ],
      'tasks/s',
    )
    const squares = await Rounds.of(
      [
        await contender(
          'ours',
          count(200_000),
          (xs) => master.map(xs, SQUARE).results(),
          (x) => x * x,
        ),
        await contender('dask', count(1000), startPython(defer, 'dask_squares.py'), (x) => x * x),
      ],
      'tasks/s',
    )
    return [
      primes.compare('10 ms Python tasks, against bare Pyodide', 'ours', 'bare', { atLeast: 0.9 }),
      primes.compare("10 ms Python tasks, against CPython's `multiprocessing`", 'ours', 'cpython'),
      squares.compare('Tiny Python tasks, against Dask', 'ours', 'dask', { atLeast: 20 }),
    ]
  },
}

export const pythonStart: Row = {
  id: 'python-start',
  async run() {
    const pairs = await alone(() =>
      scoped(async (defer) => {
        const master = await startCluster(defer)
        const ms = async (task: string, input: number, expected: number): Promise<number> =>
          1000 /
          (await rate(
            [input],
            (xs) => master.map(xs, task).results(),
            () => expected,
          ))
        return { first: await ms(PRIMES, LIMIT, 900), second: await ms(SQUARE, 3, 9) }
      }),
    )
    const rounds = await Rounds.of([], 'ms')
    for (const name of ['first', 'second'] as const)
      rounds.add(
        name,
        pairs.map((pair) => pair[name]),
      )
    const label = "Another Python job's first result on a warm worker, against the first job's"
    return [rounds.compare(label, 'second', 'first', { atMost: 0.333 })]
  },
}
