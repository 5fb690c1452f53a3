import { expect } from 'vitest'
import { pressStart } from './browser.ts'
import { tsx } from './processes.ts'

export const LINK = /Lend your cores: (\S+)/

/**
 * The lines that an example prints from its Node worker alone, and then with a tab. One run would not do: beside a
 * browser, a Node worker's sandbox has a low priority, and may not have started by the end of a short job.
 */
export async function runOnEach(open, ...args) {
  const linesOf = async (run, share) => {
    const { status, stdout, stderr } = await run.exited
    expect([status, stdout], stderr).toEqual([0, expect.stringMatching(share)])
    return stdout.split('\n').filter((line) => line && !LINK.test(line) && !/ over webrtc: /.test(line))
  }
  const alone = await linesOf(tsx([...args, '--port', '0']), /node over webrtc: [1-9]/)
  const run = tsx([...args, '--port', '0', '--workers', '2'])
  await pressStart(await open((await run.says(LINK))[1]))
  return [alone, await linesOf(run, /browser over webrtc: [1-9]/)]
}
