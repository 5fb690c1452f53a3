import type { TaskContext } from 'manyhands'

export type Point = [x: number, y: number]
/** What the points nearest to one centre add up to. */
export type Sum = [x: number, y: number, count: number]

const PART_POINTS = 2000

// The top level runs once a slot, so the points are read once, however many rounds follow.
const points = new Float32Array(await (await fetch('points.bin')).arrayBuffer())

/** Gives each point of one part to the nearest of this round's centres. */
export default function assign(part: number, { shared: centres }: TaskContext<Point[]>): Sum[] {
  const sums = centres.map((): Sum => [0, 0, 0])
  const own = points.subarray(2 * PART_POINTS * part, 2 * PART_POINTS * (part + 1))
  for (let at = 0; at < own.length; at += 2) {
    const [x = 0, y = 0] = own.subarray(at, at + 2)
    const distances = centres.map((centre) => (centre[0] - x) ** 2 + (centre[1] - y) ** 2)
    const sum = sums[distances.indexOf(Math.min(...distances))] as Sum
    sum[0] += x
    sum[1] += y
    sum[2]++
  }
  return sums
}
