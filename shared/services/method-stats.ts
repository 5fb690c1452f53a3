/** What one method's calls have come to. */
export interface MethodFigures {
  calls: number
  errors: number
  /** The time that they took, in all. */
  totalMs: number
}

/** Callers choose the names, so those past this many are counted together. */
const MOST_METHODS = 1000

export class MethodStats {
  readonly figures = new Map<string, MethodFigures>()

  record(name: string, ms: number, failed: boolean): void {
    const key = this.figures.has(name) || this.figures.size < MOST_METHODS ? name : 'other'
    const figures = this.figures.get(key) ?? { calls: 0, errors: 0, totalMs: 0 }
    if (figures.calls++ === 0) this.figures.set(key, figures)
    if (failed) figures.errors++
    figures.totalMs += ms
  }
}
