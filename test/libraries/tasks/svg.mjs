import { initWasm, Resvg } from '@resvg/resvg-wasm'
import { checksum } from './samples.mjs'

await initWasm(fetch(new URL('../node_modules/@resvg/resvg-wasm/index_bg.wasm', import.meta.url)))

export default (n) => {
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="90" height="40"><rect width="${10 * n}" height="30" rx="9" fill="plum"/></svg>`
  return checksum(new Resvg(svg).render().asPng())
}
