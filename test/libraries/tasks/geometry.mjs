import { area, buffer, convex, featureCollection, lineString, point } from '@turf/turf'
import { rounded } from './samples.mjs'

export default (n) => {
  const road = buffer(
    lineString([
      [n, 50],
      [n + 0.3, 50.2],
      [n + 0.5, 50],
    ]),
    n,
  )
  return [area(road), area(convex(featureCollection([road, point([n, 51])])))].map(rounded)
}
