import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { delimiter, join } from 'node:path'

/**
 * @param {string[]} names
 * @returns {string[]}
 */
function onPath(names) {
  return names.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name)))
}

/**
 * An installed Chromium, Chrome or Edge: the one in CHROME_PATH, one in a usual place, or Playwright's own.
 * @returns {string | undefined}
 */
export function findChromium() {
  const windows = ['PROGRAMFILES', 'PROGRAMFILES(X86)', 'LOCALAPPDATA'].flatMap((name) => process.env[name] ?? [])
  const installed = [
    process.env.CHROME_PATH ?? '',
    ...onPath(['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'microsoft-edge']),
    ...['Google Chrome', 'Chromium', 'Microsoft Edge'].map((app) => `/Applications/${app}.app/Contents/MacOS/${app}`),
    ...windows.map((folder) => join(folder, 'Google/Chrome/Application/chrome.exe')),
    ...windows.map((folder) => join(folder, 'Microsoft/Edge/Application/msedge.exe')),
  ].find(existsSync)
  return installed ?? [createRequire(import.meta.url)('playwright-core').chromium.executablePath()].find(existsSync)
}
