import { Failure, ManyhandsError } from '../../shared/errors.ts'

/** Says where the input at `index` came from, as in `people.csv, line 5`. */
export type SourceOf = (index: number) => string | undefined

/** One pass over some inputs. A `Failure` stands for one that cannot be read, and becomes that input's result. */
export interface Reading<T> {
  values: AsyncIterable<T | Failure>
  sourceOf: SourceOf
}

/** Inputs from this machine's disk. A job over them names the file, and the line, of one that fails. */
export class LocatedInputs<T> implements AsyncIterable<T> {
  /** Resolves with their number, if that can be known ahead. It rejects if they cannot be opened. */
  readonly count: () => Promise<number | undefined>
  readonly read: () => Reading<T>

  constructor(count: () => Promise<number | undefined>, read: () => Reading<T>) {
    let counted: Promise<number | undefined> | undefined
    this.count = () => {
      counted ??= count()
      return counted
    }
    this.read = read
  }

  /** For a script's own loop, in which an input that cannot be read throws. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    const { values, sourceOf } = this.read()
    let index = 0
    for await (const value of values) {
      if (value instanceof Failure) throw new ManyhandsError(value.code, `${sourceOf(index)}: ${value.message}`)
      index++
      yield value
    }
  }
}

/** Begins a pass over any inputs, for a job or a round. */
export function readInputs(inputs: Iterable<unknown> | AsyncIterable<unknown>): {
  values: Iterable<unknown> | AsyncIterable<unknown>
  sourceOf?: SourceOf
} {
  return inputs instanceof LocatedInputs ? inputs.read() : { values: inputs }
}
