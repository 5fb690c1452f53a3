// Sample data for the tasks beside this file.
export function checksum(data) {
  let [a, b] = [1, 0]
  for (const byte of data instanceof ArrayBuffer ? new Uint8Array(data) : data) {
    a = (a + byte) % 65521
    b = (b + a) % 65521
  }
  return b * 65536 + a
}

export const rounded = (x) => Number(x.toPrecision(6))

export const prose = (lines) => Array.from({ length: lines }, (_, i) => `Größe ${i}: ${i ** 3 % 1009} 単位`).join('\n')

export function gradient(side) {
  const data = new Uint8ClampedArray(4 * side * side)
  for (let i = 0; i < side * side; i++) data.set([(i % side) * 4, (i / side) * 4, (i * 5) % 256, 255], 4 * i)
  return { data, width: side, height: side }
}

export const tone = (hertz, samples) =>
  Int16Array.from({ length: samples }, (_, i) => ((i * hertz) % 44100 < 22050 ? 9000 : -9000))
