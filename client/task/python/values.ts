/** Values on their way to Python and back, in the form that harness.py describes. */
import { TYPED_ARRAYS, typeName } from '../../../shared/values/format.ts'

interface Tagged {
  $: string
  v: never
}

export class ValueBridge {
  /** The bytes that stand beside the JSON, each until its reader takes it. */
  readonly #buffers = new Map<number, Uint8Array>()
  #last = 0

  give(bytes: Uint8Array): number {
    this.#buffers.set(++this.#last, bytes)
    return this.#last
  }

  take(number: number): Uint8Array {
    const bytes = this.#buffers.get(number) as Uint8Array
    this.#buffers.delete(number)
    return bytes
  }

  /** Drops what a failed input has left. */
  clear(): void {
    this.#buffers.clear()
  }

  encode(value: unknown): string {
    return JSON.stringify(this.#plain(value))
  }

  decode(text: string): unknown {
    if (!text.includes('"$"')) return JSON.parse(text)
    return JSON.parse(text, (_, value) => (typeof value?.$ === 'string' ? this.#revive(value) : value))
  }

  #plain(value: unknown): unknown {
    if (typeof value === 'bigint') return { $: 'int', v: value.toString(16) }
    if (typeof value === 'number') {
      // JSON would give a larger one's nearest short digits. From 1e21 on, it is most likely a measurement.
      if (Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value) < 1e21)
        return this.#plain(BigInt(value))
      return Number.isFinite(value) && !Object.is(value, -0)
        ? value
        : { $: 'float', v: Object.is(value, -0) ? '-0' : String(value) }
    }
    if (typeof value !== 'object' || value === null) return value ?? null
    const each = (items: Iterable<unknown>): unknown[] => Array.from(items, (item) => this.#plain(item))
    if (Array.isArray(value)) return each(value)
    if (value instanceof Date) return { $: 'date', v: value.getTime() }
    if (value instanceof Set) return { $: 'set', v: each(value) }
    if (value instanceof Map) return { $: 'map', v: each(value) }
    if (value instanceof ArrayBuffer) return this.#plain(new Uint8Array(value))
    if (ArrayBuffer.isView(value))
      return { $: typeName(value), v: this.give(new Uint8Array(value.buffer, value.byteOffset, value.byteLength)) }
    const entries = Object.entries(
      value instanceof Error ? { ...value, name: value.name, message: value.message } : value,
    )
    return '$' in value
      ? { $: 'map', v: each(entries) }
      : Object.fromEntries(entries.map(([key, item]) => [key, this.#plain(item)]))
  }

  #revive({ $: kind, v: content }: Tagged): unknown {
    if (kind === 'int') return String(content).startsWith('-') ? -BigInt(String(content).slice(1)) : BigInt(content)
    if (kind === 'float') return Number(content)
    if (kind === 'date') return new Date(content)
    if (kind === 'set') return new Set(content)
    if (kind === 'map') return new Map(content)
    if (kind === 'object') return Object.fromEntries(content)
    const Type = TYPED_ARRAYS.find(({ name }) => name === kind) ?? Uint8Array
    return new Type(this.take(content).buffer as ArrayBuffer)
  }
}
