/** Node's own implementations, as a context may have them: functions from primitives and bytes to primitives. */
import { URL_PARTS } from '../../shared/sandbox/web/platform.ts'
import type { ProcessSide } from './bridge.ts'

/** The bundles of the web platform's parts, put here by the build. */
declare const PART_SOURCES: Record<string, string>

const encoder = new TextEncoder()
const sources = new Map(Object.entries(PART_SOURCES))
const settableParts: readonly string[] = URL_PARTS

function describeUrl(make: () => URL): string {
  try {
    const { href, origin, protocol, username, password, host, hostname, port, pathname, search, hash } = make()
    // In the order of URL_PARTS. Written out, because a loop over those is slower than the parsing.
    return `${href}\n${origin}\n${protocol}\n${username}\n${password}\n${host}\n${hostname}\n${port}\n${pathname}\n${search}\n${hash}`
  } catch {
    return ''
  }
}

export const natives: Omit<ProcessSide, 'send' | 'answer' | 'startTimer' | 'stopTimer'> = {
  now: () => Math.round(performance.now() * 10) / 10,
  utf8Length: (text) => Buffer.byteLength(text),
  encodeInto: (text, target) => encoder.encodeInto(text, target).read,
  // Through this realm's own getter, which no task can have replaced.
  detach: (bytes) => void structuredClone(0, { transfer: [Reflect.get(Uint8Array.prototype, 'buffer', bytes)] }),
  encodingOf: (label) => new TextDecoder(label).encoding,
  createDecoder: (label, fatal, ignoreBOM) => {
    const decoder = new TextDecoder(label, { fatal, ignoreBOM })
    // Node's shortcut for this encoding reads it as Latin-1. A streaming call goes the long way, and holds nothing back.
    const alwaysStreams = decoder.encoding === 'windows-1252'
    return (bytes, stream) =>
      stream || alwaysStreams ? decoder.decode(bytes, { stream: true }) : decoder.decode(bytes)
  },
  atob: (text) => atob(text),
  btoa: (text) => btoa(text),
  sourceOf: (part) => sources.get(part) ?? '',
  parseUrl: (url, base) => describeUrl(() => new URL(url, base)),
  changeUrl: (href, part, value) =>
    describeUrl(() => Object.assign(new URL(href), settableParts.includes(part) && { [part]: value })),
  parseQuery: (query) => JSON.stringify([...new URLSearchParams(query)]),
  hash: (algorithm, bytes, digest) => {
    // Loading it takes longer than all the rest of a start, and few tasks need it.
    const hash = process.getBuiltinModule('node:crypto').createHash(algorithm.replace('-', ''))
    Uint8Array.prototype.set.call(digest, hash.update(bytes).digest())
  },
}
