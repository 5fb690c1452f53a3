export default (/** @type {Uint8Array} */ bytes) => bytes.at(-1)
