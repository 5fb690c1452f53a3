/** One system, set up and ready to do a row's work. */
export interface Contender {
  name: string
  /** Does the work once, checks every result, and returns the figure. */
  measure(): Promise<number>
}

/** One line of the table: a ratio of two figures from the same run. */
export interface Finding {
  label: string
  ratio: number
  /** Absent on a line that is only shown. */
  target?: { atLeast: number } | { atMost: number }
  /** The figures behind the ratio. */
  detail: string
}

export interface Row {
  id: string
  /** `defer` registers what to undo afterwards. */
  run(defer: Defer): Promise<Finding[]>
}

export type Defer = (undo: () => unknown) => void

/** Runs `action`, and then undoes what it has deferred, last first. */
export async function scoped<T>(action: (defer: Defer) => Promise<T>): Promise<T> {
  const undos: (() => unknown)[] = []
  try {
    return await action((undo) => undos.push(undo))
  } finally {
    for (const undo of undos.reverse()) await undo()
  }
}

export function isMet({ ratio, target }: Finding): boolean {
  return !target || ('atLeast' in target ? ratio >= target.atLeast : ratio <= target.atMost)
}

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5)

/** The figures of one contender that has no rival, a round each. */
export async function alone<T>(measure: () => Promise<T>): Promise<T[]> {
  const figures: T[] = []
  while (figures.length < ROUNDS) figures.push(await measure())
  return figures
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b)
  return ((sorted[(sorted.length - 1) >> 1] ?? Number.NaN) + (sorted[sorted.length >> 1] ?? Number.NaN)) / 2
}

export function format(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
}

/** The figures of contenders that took turns. */
export class Rounds {
  readonly #figures = new Map<string, number[]>()
  readonly #unit: string

  /** Runs every contender in every round, in alternating order, so that a slow spell of the machine falls on all. */
  static async of(contenders: Contender[], unit: string): Promise<Rounds> {
    const rounds = new Rounds(unit)
    for (let round = 0; round < ROUNDS; round++) {
      for (const { name, measure } of round % 2 ? contenders.toReversed() : contenders) {
        rounds.#figures.set(name, [...rounds.#of(name), await measure()])
      }
    }
    return rounds
  }

  private constructor(unit: string) {
    this.#unit = unit
  }

  /** A further figure that a contender took in each round. */
  add(name: string, figures: number[]): void {
    this.#figures.set(name, figures)
  }

  /** The median, over the rounds, of `ours` divided by `theirs`. */
  compare(label: string, ours: string, theirs: string, target?: Finding['target']): Finding {
    const ratio = median(this.#of(ours).map((figure, round) => figure / (this.#of(theirs)[round] ?? Number.NaN)))
    const [a, b] = [ours, theirs].map((name) => format(median(this.#of(name))))
    return { label, ratio, target, detail: `${a} against ${b} ${this.#unit}` }
  }

  #of(name: string): number[] {
    return this.#figures.get(name) ?? []
  }
}

/** Times `work` on `inputs`, checks each result against `expected`, and returns inputs a second. */
export async function rate<T>(
  inputs: T[],
  work: (inputs: T[]) => Promise<unknown[]>,
  expected: (input: T) => unknown,
): Promise<number> {
  const startedMs = performance.now()
  const results = await work(inputs)
  const seconds = (performance.now() - startedMs) / 1000
  const wrong = inputs.findIndex((input, i) => results[i] !== expected(input))
  if (wrong >= 0 || results.length !== inputs.length) throw new Error(`Result ${wrong} is wrong: ${results[wrong]}`)
  return inputs.length / seconds
}

export function count(n: number): number[] {
  return Array.from({ length: n }, (_, i) => i)
}

/** Keeps `width` calls in flight until every input has had one. */
export async function inFlight<T>(
  inputs: T[],
  width: number,
  call: (input: T) => Promise<unknown>,
): Promise<unknown[]> {
  const results = new Array(inputs.length)
  let next = 0
  const lane = async (): Promise<void> => {
    for (let i = next++; i < inputs.length; i = next++) results[i] = await call(inputs[i] as T)
  }
  await Promise.all(count(width).map(lane))
  return results
}
