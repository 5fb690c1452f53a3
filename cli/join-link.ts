/** Showing a join link on a terminal. */

import { renderUnicodeCompact } from 'uqr'
import { isLoopback } from '../shared/address.ts'

/** Whether it opens on this machine alone. */
export function isLocal(joinUrl: string): boolean {
  return isLoopback(new URL(joinUrl)) && !joinUrl.includes('&via=')
}

/** Lines for a phone to scan. Empty unless `stream` is a terminal with room for them, and the link would open there. */
export function qrCode(joinUrl: string, stream: NodeJS.WriteStream): string {
  if (!stream.isTTY || process.env.TERM === 'dumb' || isLocal(joinUrl)) return ''
  const lines = renderUnicodeCompact(joinUrl, { border: 2 }).split('\n')
  if ((lines[0]?.length ?? 0) > (stream.columns || 80)) return ''
  // The blocks are the code's light parts, whatever the terminal's own colours.
  return lines.map((line) => (process.env.NO_COLOR ? `${line}\n` : `\x1b[97;40m${line}\x1b[0m\n`)).join('')
}
