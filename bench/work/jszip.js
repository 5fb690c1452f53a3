import JSZip from 'jszip'

export default async function roundTrip(n) {
  const text = Array.from({ length: 4000 }, (_, i) => `row ${i};${(i * n) % 997};größe`).join('\n')
  const packed = await new JSZip().file('rows.csv', text).generateAsync({ type: 'uint8array', compression: 'DEFLATE' })
  const unpacked = await (await JSZip.loadAsync(packed)).file('rows.csv').async('string')
  return `${packed.length} ${unpacked.length}`
}
