import type { Span } from '../scheduler/events.ts'

type Sized = Span & { bytes: number }

/** The parts of `inputs` that `results` do not cover. Both are in order, without overlaps. */
export function unanswered(inputs: Sized[], results: Span[]): Sized[] {
  const gaps: Sized[] = []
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
