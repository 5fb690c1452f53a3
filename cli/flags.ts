import { InvalidArgumentError, Option } from 'commander'

/** A flag that also comes from the environment: `--join-key` from MANYHANDS_JOIN_KEY. */
export function flag(flags: string, description: string, parse?: (text: string) => unknown): Option {
  const option = new Option(flags, description)
  const variable = `MANYHANDS_${option.name().toUpperCase().replaceAll('-', '_')}`
  // Commander takes any value of a switch's variable for "on". An empty variable means "not set" for every flag.
  const off = option.isBoolean() ? /^(|0|false|no|off)$/i : /^$/
  if (off.test(process.env[variable] ?? '')) delete process.env[variable]
  option.env(variable)
  return parse ? option.argParser((text) => parse(text)) : option
}

export function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It must be a whole number.')
  return Number(text)
}

export function list(text: string): string[] {
  return text.split(',').flatMap((item) => item.trim() || [])
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`
}
