import * as mupdf from 'mupdf'
import { PDFDocument } from 'pdf-lib'
import { createOCREngine } from 'tesseract-wasm'

const model = new URL('../node_modules/@tesseract.js-data/eng/4.0.0_best_int/eng.traineddata.gz', import.meta.url)
const unpacked = new Response((await fetch(model)).body.pipeThrough(new DecompressionStream('gzip')))
const engine = await createOCREngine()
engine.loadModel(new Uint8Array(await unpacked.arrayBuffer()))

// Writes a PDF, renders its page, and reads the picture.
export default async (n) => {
  const pdf = await PDFDocument.create()
  pdf.addPage([320, 60]).drawText(`Invoice number ${n * 111} is paid`, { x: 10, y: 22, size: 20 })
  const page = mupdf.Document.openDocument(await pdf.save(), 'application/pdf').loadPage(0)
  const gray = page.toPixmap(mupdf.Matrix.scale(2, 2), mupdf.ColorSpace.DeviceGray)
  const image = new ImageData(gray.getWidth(), gray.getHeight())
  for (const [i, shade] of gray.getPixels().entries()) image.data.set([shade, shade, shade, 255], 4 * i)
  engine.loadImage(image)
  return engine.getText().trim()
}
