import { originalPositionFor, TraceMap } from '@jridgewell/trace-mapping'
import { LRUCache } from 'lru-cache'
import { Failure } from '../../shared/errors.ts'
import { TASK_FILE } from '../../shared/sandbox/contract.ts'
import { plainLine, plainText } from '../../shared/text.ts'
import { decodeValue } from '../../shared/values/reader.ts'

/** A frame from V8 (`at name (file:1:2)`), or from Firefox or Safari (`name@file:1:2`). */
const FRAME = new RegExp(`^(?:\\s*at (?:(.{1,200}?) \\()?|(.{0,200}?)@)(?:async )?${TASK_FILE}:(\\d{1,9}):(\\d{1,9})`)

/** Turns a volunteer's account of a failure into one that is safe to print, and points into the user's own files. */
export class FailureReader {
  readonly #map: TraceMap | undefined
  readonly #stacks = new LRUCache<string, string>({ max: 256, memoMethod: (stack) => this.#mapStack(stack) })

  constructor(sourceMap: Uint8Array | undefined) {
    try {
      this.#map = new TraceMap(new TextDecoder().decode(sourceMap))
    } catch {
      // Without a map, an error has its message and no frames.
    }
  }

  read(encoded: Uint8Array): Failure {
    const { code, message, name, stack, thrown } = decodeValue(encoded) as Failure
    return new Failure(code, plainText(message), plainLine(name), this.#stacks.memo(stack), thrown)
  }

  #mapStack(stack: string): string {
    const frames = stack.split('\n').flatMap((frame) => {
      const [, v8Name, otherName, line = '0', column = '0'] = FRAME.exec(frame) ?? []
      if (!this.#map || Number(line) < 1 || Number(column) < 1) return []
      const at = originalPositionFor(this.#map, { line: Number(line), column: Number(column) - 1 })
      if (!at.source) return []
      const place = `${at.source}:${at.line}:${at.column + 1}`
      const name = plainLine(v8Name ?? otherName ?? '')
      return name && name !== 'eval' ? `    at ${name} (${place})` : `    at ${place}`
    })
    return frames.join('\n')
  }
}
