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

/** The arguments as they were meant, from cmd.exe, to which a single quote is a letter like any other. */
export function withoutSingleQuotes(args: string[]): string[] {
  const meant: string[] = []
  for (let i = 0; i < args.length; i++) {
    const [, name = '', rest] = /^(--[\w-]+=)?('.*)$/s.exec(args[i] as string) ?? []
    const words = rest === undefined ? [] : [rest.slice(1), ...args.slice(i + 1)]
    const last = words.findIndex((word) => word.endsWith("'"))
    meant.push(
      last < 0
        ? (args[i] as string)
        : name +
            words
              .slice(0, last + 1)
              .join(' ')
              .slice(0, -1),
    )
    i += Math.max(last, 0)
  }
  return meant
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

export function anyNumber(text: string): number {
  if (!text.trim() || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.')
  return Number(text)
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 }

/** In milliseconds, which is also the unit of a bare number. */
export function duration(text: string): number {
  const [, amount, unit] = /^([\d.]+) ?([a-z]*)$/.exec(text) ?? []
  const ms = Number(amount) * (UNIT_MS[unit || 'ms'] ?? Number.NaN)
  if (!(ms > 0)) throw new InvalidArgumentError('Write it as 500ms, 30s, 10m, 2h or 7d.')
  return ms
}

export function megabytes(text: string): number {
  const [, amount, unit = 'm'] = /^([\d.]+) ?(?:([mg])i?b?)?$/i.exec(text) ?? []
  if (!(Number(amount) > 0)) throw new InvalidArgumentError('Write it as 512, 512MB or 2GB.')
  return Math.round(Number(amount) * (unit.toLowerCase() === 'g' ? 1024 : 1))
}

export function location(text: string): { latitude: number; longitude: number } {
  const [latitude, longitude, ...more] = list(text).map(anyNumber)
  if (latitude === undefined || longitude === undefined || more.length > 0)
    throw new InvalidArgumentError('Write it as 52.5,13.4.')
  return { latitude, longitude }
}

/** A flag that may be given several times. */
export function repeatable(flags: string, description: string): Option {
  return flag(flags, description).argParser((text, earlier: string[] = []) => [...earlier, text])
}

export function attachFlag(): Option {
  return repeatable('--attach <path>', 'a file, folder or quoted glob that the code can fetch(); may be repeated')
}
