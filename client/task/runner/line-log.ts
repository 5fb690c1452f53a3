import { LIMITS } from '../../../shared/limits.ts'

/** Turns a stream of bytes into lines for the task's console. */
export class LineLog {
  readonly #emit: (line: string) => void
  readonly #decoder = new TextDecoder()
  #line = ''

  constructor(emit: (line: string) => void) {
    this.#emit = emit
  }

  write(bytes: Uint8Array): number {
    const lines = (this.#line + this.#decoder.decode(bytes, { stream: true })).split('\n')
    this.#line = (lines.pop() as string).slice(0, LIMITS.textChars + 1)
    for (const line of lines) this.#emit(line)
    return bytes.length
  }

  flush(): void {
    if (this.#line) this.#emit(this.#line)
    this.#line = ''
  }
}
