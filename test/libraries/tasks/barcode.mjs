import { readBarcodes, writeBarcode } from 'zxing-wasm/full'

// Left to itself, this library asks a CDN for its WebAssembly.
export default async (n) => {
  const { image } = await writeBarcode(`parcel ${n}`, { format: 'QRCode', scale: 3 })
  return (await readBarcodes(image)).map(({ text, format }) => [text, format])
}
