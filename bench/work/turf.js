import { area, buffer, featureCollection, point, union } from '@turf/turf'

export default function coverage(n) {
  const masts = Array.from({ length: 4 }, (_, i) => buffer(point([n + i / 20, 48 + (i % 2) / 30]), 4))
  return Math.round(area(union(featureCollection(masts))) / 1e4)
}
