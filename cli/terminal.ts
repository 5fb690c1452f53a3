import { styleText } from 'node:util'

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

/** Calls `first` on Ctrl-C or SIGTERM, and `second` on the one after. Returns the way to stop listening. */
export function onInterrupt(first: () => void, second: () => void = () => process.exit(1)): () => void {
  let count = 0
  const listener = (): void => (count++ === 0 ? first() : second())
  process.on('SIGINT', listener).on('SIGTERM', listener)
  return () => void process.off('SIGINT', listener).off('SIGTERM', listener)
}
