/** Walks a WebAssembly binary that the engine has found valid, as far as is needed to tell one instruction from the next. */
import { Cursor } from '../../../shared/values/cursor.ts'

export const LOOP = 0x03
export const DIRECT_CALLS = [0x10, 0x12]
export const INDIRECT_CALLS = [0x11, 0x13, 0x14, 0x15]

/**
 * What follows each opcode. `n` is a number, `t` a value or block type, `b` a byte, `m` a memory argument, `8` and `4`
 * so many bytes, and a capital is a vector: of numbers, of types, or of catch clauses.
 */
const PLAIN = table(
  '0-1: 2-4:t 5: 6:t 7-9:n a-b: c-d:n e:Nn f: 10:n 11:nn 12:n 13:nn 14-15:n 18:n 19-1b: 1c:T 1f:tC 20-26:n 28-3e:m ' +
    '3f-42:n 43:4 44:8 45-c4: d0:n d1: d2:n d3-d4: d5-d6:n',
)
const PREFIXED = new Map([
  [0xfb, table('0-1:n 2-5:nn 6-7:n 8-a:nn b-e:n f: 10:n 11-13:nn 14-17:n 18-19:bnnn 1a-1e:')],
  [0xfc, table('0-7: 8:nn 9:n a:nn b:n c:nn d:n e:nn f-11:n 13-16:')],
  [0xfd, table('0-b:m c-d:88 e-14: 15-22:b 23-53: 54-5b:mb 5c-5d:m 5e-113:')],
  [0xfe, table('0-2:m 3:b 4: 10-4e:m')],
])

/** Reads rows such as `2-4:t`: a range of opcodes in hex, and their immediates. */
function table(rows: string): string[] {
  const immediates: string[] = []
  for (const [range = '', kinds = ''] of rows.split(' ').map((row) => row.split(':'))) {
    const [first = 0, last = first] = range.split('-').map((digits) => Number.parseInt(digits, 16))
    for (let opcode = first; opcode <= last; opcode++) immediates[opcode] = kinds
  }
  return immediates
}

export class WasmReader extends Cursor {
  override byte(): number {
    return super.byte()
  }

  /** LEB128. A signed or a 64-bit one is passed over rightly, though its value is of no use. */
  number(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.byte()
      value += (byte & 127) * scale
      if (byte < 128) return value
    }
  }

  sized(): Uint8Array {
    const length = this.number()
    this.at += length
    return this.bytes.subarray(this.at - length, this.at)
  }

  each(read: () => unknown): void {
    for (let left = this.number(); left > 0; left--) read()
  }

  type(): void {
    const first = this.bytes[this.at]
    this.number()
    // A reference goes on to say what it refers to.
    if (first === 0x63 || first === 0x64) this.number()
  }

  /** Passes over one instruction, and returns its first byte. */
  instruction(): number {
    const opcode = this.byte()
    const kinds = opcode < 0xfb ? PLAIN[opcode] : PREFIXED.get(opcode)?.[this.number()]
    if (kinds === undefined) throw new RangeError(`it has an unknown instruction, 0x${opcode.toString(16)}`)
    for (let i = 0; i < kinds.length; i++) this.#immediate(kinds[i] as string)
    return opcode
  }

  /** Passes over one entry of the type section, and returns how many types it defines. */
  typeGroup(): number {
    const form = this.byte()
    const field = (): void => {
      this.type()
      this.byte()
    }
    let count = 0
    if (form === 0x4e) {
      this.each(() => (count += this.typeGroup()))
      return count
    }
    if (form === 0x4f || form === 0x50) {
      this.each(() => this.number())
      return this.typeGroup()
    }
    if (form === 0x60) for (const _ of ['parameters', 'results']) this.each(() => this.type())
    else if (form === 0x5f) this.each(field)
    else if (form === 0x5e) field()
    else throw new RangeError('it has an unknown kind of type')
    return 1
  }

  /** Passes over one import, and returns its kind: 0 to 4 for a function, a table, a memory, a global and a tag. */
  import(): number {
    this.sized()
    this.sized()
    const kind = this.byte()
    if (kind === 1 || kind === 3) this.type()
    // An index, the flags of a table's or a memory's limits, or a byte.
    const next = this.number()
    if (kind === 1 || kind === 2 || kind === 4) this.number()
    if ((kind === 1 || kind === 2) && next & 1) this.number()
    return kind
  }

  #immediate(kind: string): void {
    if (kind === 'n') {
      this.number()
    } else if (kind === 'm') {
      // This bit of the alignment says that a memory is named.
      if (this.number() & 64) this.number()
      this.number()
    } else if (kind === 't') this.type()
    else if (kind === 'N') this.each(() => this.number())
    else if (kind === 'T') this.each(() => this.type())
    else if (kind === 'C') this.each(() => [this.byte() < 2 && this.number(), this.number()])
    else this.at += kind === 'b' ? 1 : Number(kind)
  }
}
