import { chacha20 } from '@noble/ciphers/chacha.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { NO_BYTES, toHex, viewOf } from '../../bytes.ts'
import { typeName } from '../../values/format.ts'
import { bytesOf, type Part, type Platform, tagged } from './platform.ts'
import { CryptoKey, SubtleCrypto } from './subtle.ts'

const CHACHA_BLOCK_BYTES = 64
const REFILL_BYTES = 1024
const MOST_RANDOM_BYTES = 65_536

/**
 * The ChaCha20 keystream under the SHA-256 of the job's seed, with the input's index as the nonce. Every volunteer
 * draws the same bytes for an input, so results can be verified. The sequence is part of the format, and a test pins it.
 */
class Keystream {
  readonly #randomness: Platform['randomness']
  readonly #nonce = new Uint8Array(12)
  #seed: string | undefined
  #key = NO_BYTES
  #serial: number | undefined
  #blocks = 0
  #unread = NO_BYTES

  constructor(randomness: Platform['randomness']) {
    this.#randomness = randomness
  }

  fill(target: Uint8Array): Uint8Array {
    const { seed, stream, serial } = this.#randomness()
    if (seed !== this.#seed) [this.#seed, this.#key] = [seed, sha256(new TextEncoder().encode(seed))]
    if (serial !== this.#serial) {
      this.#serial = serial
      this.#blocks = 0
      this.#unread = NO_BYTES
      viewOf(this.#nonce).setBigInt64(0, BigInt(stream), true)
    }
    for (let at = 0; at < target.length; ) {
      if (this.#unread.length === 0) this.#refill(this.#key, target.length - at)
      const part = this.#unread.subarray(0, target.length - at)
      target.set(part, at)
      this.#unread = this.#unread.subarray(part.length)
      at += part.length
    }
    return target
  }

  #refill(key: Uint8Array, wanted: number): void {
    // An input that wants one id pays for one block.
    const blocks = Math.ceil(Math.max(wanted, this.#blocks > 0 ? REFILL_BYTES : 0) / CHACHA_BLOCK_BYTES)
    const zeros = new Uint8Array(blocks * CHACHA_BLOCK_BYTES)
    this.#unread = chacha20(key, this.#nonce, zeros, zeros, this.#blocks)
    this.#blocks += blocks
  }
}

class Crypto {
  readonly subtle: SubtleCrypto
  readonly #keystream: Keystream

  constructor({ randomness, hash }: Platform) {
    this.#keystream = new Keystream(randomness)
    this.subtle = new SubtleCrypto((bytes) => this.#keystream.fill(new Uint8Array(bytes)), hash)
  }

  getRandomValues<T extends ArrayBufferView>(array: T): T {
    if (!/^(Big)?(Int|Uint)\d/.test(typeName(array)))
      throw new DOMException('getRandomValues takes a typed array of integers.', 'TypeMismatchError')
    if (array.byteLength > MOST_RANDOM_BYTES)
      throw new DOMException(`getRandomValues gives up to ${MOST_RANDOM_BYTES} bytes at once.`, 'QuotaExceededError')
    this.#keystream.fill(bytesOf(array))
    return array
  }

  randomUUID(): string {
    const bytes = this.#keystream.fill(new Uint8Array(16))
    // The version, 4, and the variant.
    bytes[6] = ((bytes[6] as number) & 0x0f) | 0x40
    bytes[8] = ((bytes[8] as number) & 0x3f) | 0x80
    const hex = toHex(bytes)
    return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`
  }
}

export default ((platform) => ({
  crypto: new Crypto(platform),
  ...tagged({ Crypto, SubtleCrypto, CryptoKey }),
})) satisfies Part
