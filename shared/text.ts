/** Control characters, and the marks that reorder the text around them. Tabs and line feeds are left alone. */
const UNSAFE = /[^\P{Cc}\t\n]|[\u202a-\u202e\u2066-\u2069\u2028\u2029]/gu

/** Makes a stranger's text safe to print: it cannot move a terminal's cursor or disguise its neighbours. */
export function plainText(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(UNSAFE, '\ufffd')
}

export function plainLine(text: string): string {
  return plainText(text).replace(/\s+/g, ' ').trim()
}

export function clip(text: string, maxChars: number): string {
  return text.length > maxChars ? `${text.slice(0, maxChars - 1)}…` : text
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`
}
