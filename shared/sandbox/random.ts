/** Scatters the bits of a 32-bit word. */
export function mix(word: number): number {
  let x = Math.imul(word ^ (word >>> 16), 0x21f0aaad)
  x = Math.imul(x ^ (x >>> 15), 0x735a2d97)
  return x ^ (x >>> 15)
}

let selections = 0

/**
 * Numbered streams of random numbers from one seed (sfc32). Integer arithmetic only, so every engine agrees.
 * Stored jobs resume with these streams: the sequence is part of the format, and a test pins it.
 */
export class SeededRandom {
  readonly seed: string
  readonly #key = new Int32Array([1, 2, 3])
  readonly #state = new Int32Array(4)
  #stream = 0
  #serial = 0
  #fresh = true

  constructor(seed: string) {
    this.seed = seed
    for (let i = 0; i < seed.length; i++) this.#key.set(this.#key.map((word) => mix(word + seed.charCodeAt(i))))
  }

  /** The stream that is selected, and a number that changes whenever one is. Other generators keep in step by it. */
  get selection(): { seed: string; stream: number; serial: number } {
    return { seed: this.seed, stream: this.#stream, serial: this.#serial }
  }

  /** Starts stream `index` over. The work waits for the first number, which most tasks never ask for. */
  select(index: number): void {
    this.#stream = index
    this.#serial = ++selections
    this.#fresh = true
  }

  /** A number in [0, 1), with 53 random bits. */
  next(): number {
    if (this.#fresh) this.#start()
    return ((this.#word() >>> 5) * 2 ** 26 + (this.#word() >>> 6)) / 2 ** 53
  }

  #start(): void {
    this.#fresh = false
    const low = this.#stream | 0
    const high = Math.floor(this.#stream / 2 ** 32)
    for (let i = 0; i < 3; i++) this.#state[i] = mix(mix((this.#key[i] as number) ^ low) + high)
    this.#state[3] = 1
    for (let i = 0; i < 8; i++) this.#word()
  }

  #word(): number {
    const state = this.#state
    const b = state[1] as number
    const c = state[2] as number
    const counter = state[3] as number
    const word = ((state[0] as number) + b + counter) | 0
    state[0] = b ^ (b >>> 9)
    state[1] = c + (c << 3)
    state[2] = ((c << 21) | (c >>> 11)) + word
    state[3] = counter + 1
    return word
  }
}
