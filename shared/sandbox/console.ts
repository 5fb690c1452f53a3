import { LIMITS } from '../limits.ts'
import type { LogLevel } from '../protocol/records.ts'
import { clip } from '../text.ts'
import { RateLimit } from '../time.ts'
import { typeName } from '../values/format.ts'

const MAX_DEPTH = 3
const MAX_ITEMS = 50

type TaskConsole = Record<string, unknown> & { warn(text: string): void }

/** A task's `console`. It formats values itself, so that a line reads the same from every engine. */
export function createConsole(emit: (level: LogLevel, text: string) => void): TaskConsole {
  const limit = new RateLimit(LIMITS.logBurst, LIMITS.logsPerSecond)
  const notices = new RateLimit(1, 0.2)
  const at =
    (level: LogLevel) =>
    (...values: unknown[]): void => {
      if (limit.take()) emit(level, clip(formatLine(values), LIMITS.textChars))
      else if (notices.take())
        emit('warn', `Console output is over ${LIMITS.logsPerSecond} lines a second; some is dropped.`)
    }
  const info = at('info')
  const error = at('error')
  const ignored = ['clear', 'count', 'countReset', 'groupEnd', 'time', 'timeEnd', 'timeLog']
  return {
    ...Object.fromEntries(ignored.map((name) => [name, () => {}])),
    ...Object.fromEntries(['log', 'info', 'dir', 'table', 'group', 'groupCollapsed'].map((name) => [name, info])),
    debug: at('debug'),
    trace: at('debug'),
    warn: at('warn'),
    error,
    assert: (holds: unknown, ...values: unknown[]): void => {
      if (!holds) error('Assertion failed', ...values)
    },
  }
}

export function formatLine(values: unknown[]): string {
  const word = (value: unknown): string => (typeof value === 'string' ? value : inspect(value))
  const [first, ...rest] = values
  if (typeof first !== 'string' || rest.length === 0) return values.map(word).join(' ')
  const filled = first.replace(/%[sdifoOj%]/g, (mark) =>
    mark === '%%' ? '%' : rest.length ? word(rest.shift()) : mark,
  )
  return [filled, ...rest.map(word)].join(' ')
}

export function inspect(value: unknown, depth = 0): string {
  if (typeof value === 'string') return JSON.stringify(clip(value, LIMITS.textChars))
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'function') return `[Function ${value.name}]`
  if (typeof value !== 'object' || value === null) return Object.is(value, -0) ? '-0' : String(value)
  const type = typeName(value)
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  if (value instanceof Error || value instanceof RegExp) return String(value)
  if (depth >= MAX_DEPTH) return `[${type}]`
  const inner = (item: unknown): string => inspect(item, depth + 1)
  if (value instanceof Map) return `Map {${list(value, ([key, item]) => `${inner(key)} => ${inner(item)}`)}}`
  const label = type === 'Array' || type === 'Object' ? '' : `${type} `
  if (Symbol.iterator in value && !('next' in value)) return `${label}[${list(value as Iterable<unknown>, inner)}]`
  return `${label}{${list(Object.entries(value), ([key, item]) => `${key}: ${inner(item)}`)}}`
}

function list<T>(items: Iterable<T>, show: (item: T) => string): string {
  const shown: string[] = []
  for (const item of items) {
    if (shown.length === MAX_ITEMS) return ` ${shown.join(', ')}, … `
    shown.push(show(item))
  }
  return shown.length ? ` ${shown.join(', ')} ` : ''
}
