import { execFileSync, spawnSync } from 'node:child_process'
import { onTestFinished } from 'vitest'
import { childrenOf, eventually, freePort, scratch, start } from './processes.ts'

const below = (pid) => childrenOf(pid).flatMap((child) => [child, ...below(child.pid)])

/** Drives WebKitGTK, which has Safari's engine, over WebDriver. */
export async function openInWebKit(url) {
  const port = await freePort()
  const env = { HOME: scratch(), GTK_A11Y: 'none' }
  const driver = start('xvfb-run', ['-a', 'WebKitWebDriver', `--port=${port}`], { env })
  onTestFinished(() => {
    for (const { pid } of below(driver.child.pid).reverse()) spawnSync('kill', [`${pid}`])
  })
  const send = async (path, body) => {
    const response = await fetch(`http://127.0.0.1:${port}/session${path}`, {
      method: 'POST',
      body: JSON.stringify(body),
    })
    const { value } = await response.json()
    if (!response.ok) throw new Error(`${value.error}: ${value.message}`)
    return value
  }
  const { sessionId } = await eventually(() => send('', { capabilities: {} }))
  await send(`/${sessionId}/url`, { url })
  const evaluate = (script) => send(`/${sessionId}/execute/sync`, { script, args: [] })
  return {
    evaluate,
    press: (name) =>
      eventually(() =>
        evaluate(`[...document.querySelectorAll('button')].find((b) => b.textContent.trim() === '${name}').click()`),
      ),
    /** How many of its Web Workers are on a core, or waiting for one. */
    spinning: () =>
      below(driver.child.pid)
        .filter(({ args }) => args.includes('WebKitWebProcess'))
        .flatMap(
          ({ pid }) =>
            execFileSync('ps', ['-L', '-o', 'state=,comm=', '-p', `${pid}`], { encoding: 'utf8' }).match(
              /^R .*Worker/gm,
            ) ?? [],
        ).length,
  }
}
