import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { findChromium } from '../../scripts/browsers.js'

/** One Chromium for a test file. Returns the way to open a page in a profile of its own. */
export function useBrowser() {
  let browser
  beforeAll(async () => {
    const executablePath = findChromium()
    if (!executablePath) throw new Error('No Chromium, Chrome or Edge was found. Install one, or set CHROME_PATH.')
    browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
  })
  afterAll(() => browser?.close())
  return async (url, { before, keep, ...options } = {}) => {
    const context = await browser.newContext(options)
    if (!keep) onTestFinished(() => context.close())
    const page = await context.newPage()
    await before?.(page)
    await page.goto(url)
    return page
  }
}

export async function pressStart(page) {
  await page.getByRole('button', { name: 'Start', exact: true }).click()
  await page.getByText(/over Web(RTC|Socket)/).waitFor()
  return page
}
