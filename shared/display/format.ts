/** Numbers and times as people read them, the same on every page and terminal. */

export function formatCount(count: number): string {
  return count.toLocaleString('en-US')
}

export function formatRate(perSecond: number): string {
  const digits = { notation: 'compact', maximumSignificantDigits: perSecond < 1 ? 2 : 3 } as const
  return `${perSecond.toLocaleString('en-US', digits)}/s`
}

export function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000)
  if (ms < 9950) return `${(ms / 1000).toFixed(1)} s`
  if (seconds < 60) return `${seconds} s`
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ${seconds % 60} s`
  return `${Math.floor(seconds / 3600)} h ${Math.floor((seconds % 3600) / 60)} min`
}

export function formatCoreTime(ms: number): string {
  const days = ms / 86_400_000
  return days < 2 ? formatDuration(ms) : `${formatCount(Math.floor(days))} days`
}

export function formatBytes(bytes: number): string {
  const [unit, size] = bytes < 999_500 ? ['kB', 1e3] : bytes < 999_500_000 ? ['MB', 1e6] : ['GB', 1e9]
  return `${(bytes / size).toLocaleString('en-US', { maximumSignificantDigits: 3 })} ${unit}`
}

export function formatClock(atMs: number): string {
  return new Date(atMs).toTimeString().slice(0, 8)
}

export function formatTransport(transport: string): string {
  return { webrtc: 'WebRTC', websocket: 'WebSocket' }[transport] ?? transport
}

/** "120 of 500", or "120" while the total is unknown. */
export function formatProgress({ done, total }: { done: number; total?: number | undefined }): string {
  return total === undefined ? formatCount(done) : `${formatCount(done)} of ${formatCount(total)}`
}

export function timeLeft({
  done,
  total,
  rate,
}: {
  done: number
  total?: number | undefined
  rate: number
}): string | undefined {
  return total === undefined || rate === 0 ? undefined : formatDuration((1000 * (total - done)) / rate)
}
