import brotliPromise from 'brotli-wasm'
import { checksum, prose } from './samples.mjs'

export default async (n) => checksum((await brotliPromise).compress(new TextEncoder().encode(prose(50 * n))))
