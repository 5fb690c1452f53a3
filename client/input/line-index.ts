/** Inputs of one file whose lines are evenly spaced. */
interface Run {
  prefix: string
  firstIndex: number
  firstLine: number
  step: number | undefined
}

/** Past this many, the older half is forgotten. A failure is read long before that many more inputs are. */
const MOST_RUNS = 500_000

/** Remembers the line of each input. A regular file takes one entry, however long it is. */
export class LineIndex {
  #runs: Run[] = []
  #count = 0

  /** Adds the next input. `prefix` is all of its place but the number, as in `people.csv, line `. */
  add(prefix: string, line: number): void {
    const index = this.#count++
    const run = this.#runs[this.#runs.length - 1]
    if (run?.prefix === prefix) {
      run.step ??= line - run.firstLine
      if (line === run.firstLine + run.step * (index - run.firstIndex)) return
    }
    if (this.#runs.length >= MOST_RUNS) this.#runs = this.#runs.slice(MOST_RUNS / 2)
    this.#runs.push({ prefix, firstIndex: index, firstLine: line, step: undefined })
  }

  placeOf(index: number): string | undefined {
    const run = index < this.#count ? this.#runs.findLast(({ firstIndex }) => firstIndex <= index) : undefined
    return run && `${run.prefix}${run.firstLine + (run.step ?? 0) * (index - run.firstIndex)}`
  }
}
