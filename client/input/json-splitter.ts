import { ManyhandsError } from '../../shared/errors.ts'
import { countLines } from './decode.ts'
import { checkLength, type Line } from './lines.ts'
import { inputError, type Source } from './source.ts'

const MOST_KEY_CHARS = 256
const MOST_ARRAYS = 8

/** Finds the items of a JSON text without holding all of it. It checks only the brackets: `JSON.parse` checks each item. */
export class JsonSplitter {
  /** The top-level objects that have become items. */
  objects = 0
  /** The paths of the first few arrays that lie in objects alone, to suggest for `items`. */
  readonly arrays = new Set<string>()
  readonly #source: Source
  readonly #items: string | undefined
  /** For each open bracket, the latest key if it is an object's, and `null` if it is an array's. */
  readonly #open: (string | null)[] = []
  #line = 1
  #string: 'in' | 'escape' | undefined
  #lastString = ''
  /** The depth of the items of the array that is being split. */
  #itemDepth: number | undefined
  #item: Line | undefined
  #commas = 0
  #hasSplit = false

  /** `items` is the path, with dots, of the arrays to split. Without it, that is a top-level array. */
  constructor(source: Source, items: string | undefined) {
    this.#source = source
    this.#items = items
  }

  /** Returns the items that end in this piece of the text. */
  push(piece: string): Line[] {
    const items: Line[] = []
    const open = this.#open
    let from = 0
    for (let at = 0; at < piece.length; at++) {
      const char = piece[at] as string
      if (char === '\n') this.#line++
      if (this.#string) {
        this.#inString(char)
      } else if (char <= ' ' || (char > '~' && char.trim() === '')) {
        // White space begins no item.
      } else if (open.length === this.#itemDepth && (char === ',' || char === ']')) {
        if (this.#item) items.push(this.#take(piece.slice(from, at)))
        else if (char === ',' || this.#commas > 0)
          throw this.#error('a comma has no value on one side of it. Remove it.')
        this.#commas++
        if (char === ']') this.#endArray()
      } else {
        if (this.#beginsItem(char)) {
          this.#item = { text: '', line: this.#line }
          from = at
        }
        this.#step(char)
        if (open.length === 0 && this.#item) items.push(this.#take(piece.slice(from, at + 1)))
      }
    }
    if (this.#item) {
      this.#item.text += piece.slice(from)
      checkLength(this.#source, this.#item.line, this.#item.text)
    }
    return items
  }

  end(): void {
    if (this.#open.length > 0) {
      const { line, text } = this.#item ?? { line: this.#line, text: '' }
      const what = this.#itemDepth === undefined ? 'object' : 'array'
      const why = `the ${what} is never closed, so the file is cut short, or a quote or bracket is missing here.`
      throw inputError(this.#source, line + countLines(text, Math.max(0, text.search(/\S/))), why)
    }
    if (this.#items === undefined || this.#hasSplit) return
    const remedy = this.arrays.size > 0 ? `It has arrays at ${[...this.arrays].join(', ')}.` : 'Leave out --items.'
    throw new ManyhandsError('invalid-argument', `${this.#source.name} has no array at "${this.#items}". ${remedy}`)
  }

  #inString(char: string): void {
    if (this.#string === 'in' && char === '"') this.#string = undefined
    else this.#string = this.#string === 'in' && char === '\\' ? 'escape' : 'in'
    if (this.#string && this.#itemDepth === undefined && this.#lastString.length < MOST_KEY_CHARS)
      this.#lastString += char
  }

  #beginsItem(char: string): boolean {
    if (this.#open.length > 0) return !this.#item && this.#open.length === this.#itemDepth
    if (this.#items !== undefined && '{['.includes(char)) return false
    if (this.#hasSplit || (char === '[' && this.objects > 0))
      throw this.#error('there is more after the first value. For one value a line, use --format jsonl.')
    if (char !== '{' && char !== '[')
      throw this.#error('a JSON file must hold one array of inputs. For one value a line, use --format jsonl.')
    if (char === '{') this.objects++
    return char === '{'
  }

  #step(char: string): void {
    const open = this.#open
    if (char === '"') {
      this.#string = 'in'
      this.#lastString = ''
    } else if (char === ':' && this.#itemDepth === undefined && open.at(-1) !== null) {
      open[open.length - 1] = unescaped(this.#lastString)
    } else if (char === '{') {
      open.push('')
    } else if (char === '[') {
      if (this.#itemDepth === undefined && !open.includes(null))
        this.#beginArray(open.length > 0 ? open.join('.') : undefined)
      open.push(null)
    } else if (char === '}' || char === ']') {
      if (open.length === this.#itemDepth) throw this.#error(`this "${char}" closes nothing.`)
      open.pop()
    }
  }

  #beginArray(path: string | undefined): void {
    if (path !== undefined && this.arrays.size < MOST_ARRAYS) this.arrays.add(path)
    if (path !== this.#items) return
    this.#itemDepth = this.#open.length + 1
    this.#commas = 0
  }

  #endArray(): void {
    this.#open.pop()
    this.#itemDepth = undefined
    this.#hasSplit = true
  }

  #take(rest: string): Line {
    const { text, line } = this.#item as Line
    this.#item = undefined
    return { text: text + rest, line }
  }

  #error(cause: string): ManyhandsError {
    return inputError(this.#source, this.#line, cause)
  }
}

function unescaped(key: string): string {
  try {
    return key.includes('\\') ? JSON.parse(`"${key}"`) : key
  } catch {
    return key
  }
}
