/** What the examples that wait for volunteers have in common. */
import type { Master } from 'manyhands'

/** The flags `--host`, `--port` and `--workers`, for `parseArgs`. */
export const FLAGS = {
  host: { type: 'string' },
  port: { type: 'string', default: '3000' },
  workers: { type: 'string', default: '1' },
} as const

/** Prints the join link, and resolves once `count` workers lend their cores. */
export async function gather(master: Master, count: number): Promise<void> {
  console.log(`Lend your cores: ${master.joinUrl}`)
  for await (const _ of master.events({ from: 0 })) {
    if ((await master.workers()).filter(({ slots }) => slots > 0).length >= count) return
  }
}

export async function printShares(master: Master, unit: string): Promise<void> {
  for (const { kind, transport, done } of await master.workers())
    console.log(`${kind} over ${transport}: ${done} ${unit}`)
}
