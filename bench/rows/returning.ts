/** What a tab's first result of a Python job takes over the network, as the system counts it. */
import { readFileSync } from 'node:fs'
import { format, type Row } from '../harness.ts'
import { benchFile, startTab } from '../product.ts'

/** All that has crossed loopback, which in the benchmark's own namespace is the page, signalling and WebRTC. */
function loopbackBytes(): number {
  return Number(/^\s*lo:\s*(\d+)/m.exec(readFileSync('/proc/net/dev', 'utf8'))?.[1])
}

export const returning: Row = {
  id: 'returning',
  async run(defer) {
    let counted = loopbackBytes()
    const { master, page } = await startTab(defer)
    const firstResult = async (): Promise<number> => {
      const [square] = await master.map([7], benchFile('work/square.py')).results()
      if (square !== 49) throw new Error(`The result is wrong: ${square}`)
      return loopbackBytes() - counted
    }
    const first = await firstResult()
    counted = loopbackBytes()
    await page.reload()
    await page.getByRole('button', { name: 'Start', exact: true }).click()
    const again = await firstResult()
    return [
      {
        label: "A returning tab's bytes up to the first result of a Python job, against the first visit's",
        ratio: again / first,
        target: { atMost: 0.02 },
        detail: `${format(again / 1000)} against ${format(first / 1000)} kB; one run`,
      },
    ]
  },
}
