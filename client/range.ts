import { ManyhandsError } from '../shared/errors.ts'

/** Evenly spaced numbers. As a job's inputs it travels as its bounds, however long it is. */
export class Range implements Iterable<number> {
  readonly start: number
  readonly end: number
  readonly step: number
  readonly length: number

  /** @internal */
  constructor(start: number, end: number, step: number) {
    let length = Math.max(0, Math.ceil((end - start) / step))
    // Rounding can put the last number on the end, which is excluded.
    if (length > 0 && (end - (start + (length - 1) * step)) * step <= 0) length--
    if (![start, step].every(Number.isFinite) || typeof end !== 'number' || step === 0 || Number.isNaN(length)) {
      const call = `range(${start}, ${end}, ${step})`
      throw new ManyhandsError('invalid-argument', `${call}: give a finite start, an end, and a step that is not 0.`)
    }
    this.start = start + 0
    this.end = end
    this.step = step
    this.length = length
  }

  *[Symbol.iterator](): Iterator<number> {
    for (let i = 0; i < this.length; i++) yield this.start + i * this.step
  }
}

/** The numbers from `start` up to, not including, `end`. */
export function range(start: number, end: number, step = 1): Range {
  return new Range(start, end, step)
}
