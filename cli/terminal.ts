import { styleText } from 'node:util'
import { plainLine } from '../shared/text.ts'
import { toJson } from '../shared/values/tagged-json.ts'

type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan'

/** Styles text for `stream`, unless that is no terminal or NO_COLOR is set. */
export function paint(style: Style, text: string, stream: NodeJS.WriteStream = process.stderr): string {
  const colours = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
  return colours ? styleText(style, text, { validateStream: false }) : text
}

/** Writes to stderr, where all that is not a command's result goes. */
export function say(text: string): void {
  process.stderr.write(`${text}\n`)
}

/** Writes a command's result to stdout. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`)
}

/** Calls `first` on Ctrl-C, SIGTERM or the loss of the terminal, and `second` on the one after. */
export function onInterrupt(first: () => void, second: () => void = () => process.exit(1)): void {
  let count = 0
  const listener = (): void => (count++ === 0 ? first() : second())
  process.on('SIGINT', listener).on('SIGTERM', listener).on('SIGHUP', listener)
}

let closedPipe: () => void = () => process.exit(0)

/** Whether stdout's reader has gone, as `head` does once it has its lines. That is an end, and not an error. */
export let pipeClosed = false

export function onClosedPipe(listener: () => void): void {
  closedPipe = listener
}

export function watchPipes(): void {
  process.stderr.on('error', () => {})
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') {
      say(`${paint('red', 'error:')} Cannot write to stdout: ${error.message}.`)
      process.exit(1)
    }
    pipeClosed = true
    closedPipe()
  })
}

export function printJson(value: unknown): void {
  // Once through JSON, to drop the fields that are undefined.
  print(toJson(JSON.parse(JSON.stringify(value))))
}

export function printTable<T>(rows: T[], columns: Record<string, (row: T) => string>): void {
  if (rows.length === 0) return
  const cells = [Object.keys(columns), ...rows.map((row) => Object.values(columns).map((cell) => plainLine(cell(row))))]
  const widths = Object.keys(columns).map((_, i) =>
    cells.reduce((most, line) => Math.max(most, line[i]?.length ?? 0), 0),
  )
  const [heading = '', ...lines] = cells.map((line) =>
    line
      .map((cell, i) => cell.padEnd(widths[i] ?? 0))
      .join('  ')
      .trimEnd(),
  )
  print([paint('dim', heading, process.stdout), ...lines].join('\n'))
}
