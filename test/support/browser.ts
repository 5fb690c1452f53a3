import axe from 'axe-core'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { findChromium } from '../../scripts/browsers.js'

const SOFTWARE_GPU = ['--enable-unsafe-webgpu', '--use-webgpu-adapter=swiftshader']

/** One Chromium for a test file. Returns the way to open a page in a profile of its own. */
export function useBrowser({ gpu = false } = {}) {
  let browser
  beforeAll(async () => {
    const executablePath = findChromium()
    if (!executablePath) throw new Error('No Chromium, Chrome or Edge was found. Install one, or set CHROME_PATH.')
    browser = await chromium.launch({
      executablePath,
      args: [...(gpu ? SOFTWARE_GPU : ['--disable-gpu']), '--disable-quic'],
    })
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

export async function lendGpu(page) {
  await page.getByLabel('Lend the GPU').check()
  return page
}

export async function pressStart(page) {
  await page.getByRole('button', { name: 'Start', exact: true }).click()
  await page.getByText(/over Web(RTC|Socket)/).waitFor()
  return page
}

/** The accessibility rules that the page breaks, in light and dark, at desktop and phone width. */
export async function axeViolations(page) {
  await page.evaluate(axe.source)
  const violations = []
  for (const [colorScheme, width] of [
    ['light', 1200],
    ['dark', 360],
  ]) {
    await page.emulateMedia({ colorScheme })
    await page.setViewportSize({ width, height: 800 })
    // The sandbox's frame is hidden and empty, and does not answer.
    const results = await page.evaluate(() => globalThis.axe.run({ iframes: false }))
    violations.push(...results.violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`))
    if (await page.evaluate(() => document.documentElement.scrollWidth > innerWidth))
      violations.push(`overflows at ${width}`)
  }
  return violations
}

export const HOSTILE = '<img src=x onerror="window.owned=1">\x1b[31m'
