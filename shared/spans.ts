/** Consecutive inputs. */
export interface Span {
  start: number
  count: number
}

/** With the size of its inputs. */
export interface SizedSpan extends Span {
  bytes: number
}

/** Adds `span` to `spans`, which stay in order and apart, and returns the parts of it that were new. */
export function cover(spans: Span[], span: Span): Span[] {
  const fresh = unanswered([{ ...span, bytes: 0 }], spans)
  const from = spans.findIndex(({ start, count }) => start + count >= span.start)
  const to = spans.findLastIndex(({ start }) => start <= span.start + span.count) + 1
  const touching = [span, ...spans.slice(from < 0 ? to : from, to)]
  const start = Math.min(...touching.map((each) => each.start))
  const end = Math.max(...touching.map((each) => each.start + each.count))
  spans.splice(from < 0 ? to : from, touching.length - 1, { start, count: end - start })
  return fresh
}

/** The parts of `inputs` that `results` do not cover. Both are in order, without overlaps. */
export function unanswered(inputs: SizedSpan[], results: Span[]): SizedSpan[] {
  const gaps: SizedSpan[] = []
  let next = 0
  for (const { start, count, bytes } of inputs) {
    const end = start + count
    for (let at = start; at < end; ) {
      const result = results[next]
      if (result && result.start <= at) {
        at = Math.max(at, result.start + result.count)
        if (result.start + result.count <= end) next++
      } else {
        const length = Math.min(end, result?.start ?? end) - at
        gaps.push({ start: at, count: length, bytes: (bytes / count) * length })
        at += length
      }
    }
  }
  return gaps
}
