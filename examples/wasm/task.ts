import bytes from './fibonacci.wasm'

// This runs once in each slot, not once for each input.
const { instance } = await WebAssembly.instantiate(bytes)
const fibonacci = instance.exports.fibonacci as (n: number) => bigint

export default (n: number): bigint => fibonacci(n)
