import type { Span } from './spans.ts'

/** Spans that do not overlap, found by any index within them. They mostly come, and go, in order. */
export class SpanTable<T extends Span> {
  readonly #spans: T[] = []

  add(span: T): void {
    this.#spans.splice(this.#firstEndingAfter(span.start), 0, span)
  }

  delete(span: T): void {
    const at = this.#firstEndingAfter(span.start)
    if (this.#spans[at] === span) this.#spans.splice(at, 1)
  }

  at(index: number): T | undefined {
    const span = this.#spans[this.#firstEndingAfter(index)]
    return span && span.start <= index ? span : undefined
  }

  /** Each span that overlaps `wanted`, with the part of it that does, counted from its own start. */
  overlapping({ start, count }: Span): [span: T, from: number, to: number][] {
    const found: [T, number, number][] = []
    for (let at = this.#firstEndingAfter(start); ; at++) {
      const span = this.#spans[at]
      if (!span || span.start >= start + count) return found
      found.push([span, Math.max(0, start - span.start), Math.min(span.count, start + count - span.start)])
    }
  }

  /** A copy, which stays as it is while the table changes. */
  list(): T[] {
    return [...this.#spans]
  }

  /** Empties the table. */
  takeAll(): T[] {
    return this.#spans.splice(0)
  }

  #firstEndingAfter(index: number): number {
    let [low, high] = [0, this.#spans.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      const { start, count } = this.#spans[middle] as T
      if (start + count > index) high = middle
      else low = middle + 1
    }
    return low
  }
}
