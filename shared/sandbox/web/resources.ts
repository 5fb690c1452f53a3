/** What a task can fetch: its own files, `data:` URLs and its own `blob:` URLs. */
import { fromBinaryString } from '../../bytes.ts'
import { nameOfPath, TASK_ORIGIN, type TaskFile } from '../../manifest.ts'
import { NO_NETWORK } from '../remedies.ts'
import { Blob, bytesOfBlob } from './blob.ts'
import { Content } from './body.ts'
import type { Files } from './platform.ts'

export interface Resource {
  type: string
  size: number
  content: Content
  /** Its bytes, if they are at hand without waiting. They must be left unchanged. */
  ready: Uint8Array | undefined
}

const TYPES = new Map(
  Object.entries({
    wasm: 'application/wasm',
    json: 'application/json',
    txt: 'text/plain',
    csv: 'text/csv',
    html: 'text/html',
    xml: 'application/xml',
    svg: 'image/svg+xml',
    png: 'image/png',
    jpg: 'image/jpeg',
    jpeg: 'image/jpeg',
    webp: 'image/webp',
    pdf: 'application/pdf',
  }),
)
const LISTED_NAMES = 5
const READ_AHEAD_BLOCKS = 4

export class Resources {
  readonly #files: Files
  readonly #objectUrls: Map<string, unknown>
  #byName: Map<string, TaskFile> | undefined

  constructor(files: Files, objectUrls: Map<string, unknown>) {
    this.#files = files
    this.#objectUrls = objectUrls
  }

  /** Throws for what is not there. A 404 would let a task take an empty body for its data. */
  open(href: string): Resource {
    const blob = this.#objectUrls.get(href)
    if (blob instanceof Blob) return inMemory(bytesOfBlob(blob), blob.type)
    if (href.startsWith('data:')) return decodeDataUrl(href)
    const file = this.#find(new URL(href))
    const files = this.#files
    return {
      type: TYPES.get(file.name.split('.').at(-1)?.toLowerCase() ?? '') ?? 'application/octet-stream',
      size: file.bytes,
      content: new Content(
        () => files.read(file),
        () => streamOf(files, file),
      ),
      ready: files.preloaded(file.name),
    }
  }

  #find(url: URL): TaskFile {
    const all = this.#files.list()
    this.#byName ??= new Map(all.map((file) => [file.name.normalize(), file]))
    const name = nameOfPath(url.pathname).normalize()
    const ours = url.origin === TASK_ORIGIN
    const exact = ours ? this.#byName.get(name) : undefined
    if (exact) return exact

    // Of several packages' files of one name, the right one shares the most of its path with what was asked for.
    const alike = all.filter((file) => commonEnd(file.name, name) > 0)
    const [best, rival] = alike
      .filter(({ anywhere }) => anywhere)
      .sort((a, b) => commonEnd(b.name, name) - commonEnd(a.name, name))
    const tied = best && rival && commonEnd(best.name, name) === commonEnd(rival.name, name)
    if (best && (!tied || `${best.blocks}` === `${rival.blocks}`)) return best
    if (tied) throw new TypeError(`"${name}" may be ${best.name} or ${rival.name}. Give the library one of those URLs.`)
    if (!ours) throw new TypeError(`Cannot fetch ${url.href}. ${NO_NETWORK}`)
    const shown = (alike.length > 0 ? alike : all).slice(0, LISTED_NAMES + 1).map((file) => file.name)
    const has =
      shown.length > 0
        ? ` ${alike.length > 0 ? 'Its files of that name are' : 'The task has'} ${shown.fill('…', LISTED_NAMES).join(', ')}.`
        : ''
    throw new TypeError(
      `"${name}" is not one of the task's files. Check that it exists, and attach it with the \`attach\` option or --attach.${has}`,
    )
  }
}

/** It reads a few blocks ahead, so a file of any size passes through in little memory. */
function streamOf(files: Files, file: TaskFile): ReadableStream<Uint8Array> {
  const ahead: Promise<Uint8Array>[] = []
  let next = 0
  const pull = async (output: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    // The window opens as the reader goes on, so one that wants only a file's head is sent little more.
    for (const end = Math.min(next + 2, file.blocks.length); next < end && ahead.length < READ_AHEAD_BLOCKS; next++)
      ahead.push(files.readBlock(file, next))
    const block = await ahead.shift()
    if (block) output.enqueue(block)
    else output.close()
  }
  return new ReadableStream({ pull }, { highWaterMark: 0 })
}

/** How many steps two paths have in common at their ends. */
function commonEnd(a: string, b: string): number {
  const [left, right] = [a.split('/').reverse(), b.split('/').reverse()]
  const differs = left.findIndex((step, i) => step !== right[i])
  return differs < 0 ? left.length : differs
}

function inMemory(bytes: Uint8Array, type: string): Resource {
  return { type, size: bytes.length, content: Content.of(bytes), ready: bytes }
}

function decodeDataUrl(href: string): Resource {
  const comma = href.indexOf(',')
  if (comma < 0) throw new TypeError('The data: URL has no comma.')
  const head = href.slice('data:'.length, comma)
  const type = head.replace(/; *base64$/i, '')
  const [data = ''] = href.slice(comma + 1).split('#')
  const unescaped = data.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
  const bytes = fromBinaryString(type === head ? unescaped : atob(unescaped))
  return inMemory(bytes, type || 'text/plain;charset=US-ASCII')
}
