import { readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { gzipSync } from 'node:zlib'
import type { Hono } from 'hono'
import { getMimeType } from 'hono/utils/mime'
import { builtFile } from '../../../interop/system/installed.ts'
import type { Env } from './context.ts'

export function pagesFolder(): string {
  return dirname(builtFile('pages/index.html'))
}

/** The card, and the sandbox within it: a browser checks every frame above that one. */
const EMBEDDED = ['/card.html', '/sandbox.html']

/** Gives each built file a route of its own, so that no request can name a path. `embed` are the sites that may frame the card. */
export function addPages(app: Hono<Env>, embed: string[]): void {
  const folder = pagesFolder()
  for (const entry of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    const file = join(folder, entry)
    if (!statSync(file).isFile()) continue
    const path = `/${entry.replaceAll('\\', '/')}`
    if (path === '/card.html' && embed.length === 0) continue
    const framers = EMBEDDED.includes(path) ? embed.map((site) => new URL(site).origin) : []
    const headers = {
      'Content-Type': getMimeType(path) ?? 'application/octet-stream',
      // Vite names an asset by its content.
      'Cache-Control': path.startsWith('/assets/') ? 'public, max-age=31536000, immutable' : 'no-cache',
      Vary: 'Accept-Encoding',
      // No other site may frame a page and trick a click out of its visitor. The pages carry the rest of their policy.
      'Content-Security-Policy': ["frame-ancestors 'self'", ...framers].join(' '),
    }
    let plain: Uint8Array<ArrayBuffer> | undefined
    let gzipped: Uint8Array<ArrayBuffer> | undefined
    app.on('GET', [path, path.replace(/(index)?\.html$/, '')], (c) => {
      plain ??= new Uint8Array(readFileSync(file))
      if (!/\bgzip\b/.test(c.req.header('Accept-Encoding') ?? '')) return c.body(plain, 200, headers)
      gzipped ??= new Uint8Array(gzipSync(plain))
      return c.body(gzipped, 200, { ...headers, 'Content-Encoding': 'gzip' })
    })
  }
}
