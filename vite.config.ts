import { defineConfig } from 'vite'
import { bundle, bundleParts } from './scripts/bundle.js'

export default defineConfig({
  // Relative links, so that the pages work behind a proxy's path prefix.
  base: './',
  publicDir: 'worker-browser/public',
  define: {
    THREAD_SOURCE: JSON.stringify(bundle('worker-browser/sandbox/thread.ts', { minifyIdentifiers: true })),
    WEBKIT_PRELUDE: JSON.stringify(bundle('worker-browser/sandbox/webkit/prelude.ts', { minifyIdentifiers: true })),
    PART_SOURCES: JSON.stringify(bundleParts()),
  },
  build: {
    outDir: 'dist/built/pages',
    target: ['es2022', 'safari16'],
    modulePreload: false,
    rollupOptions: { input: ['index.html', 'card.html', 'dashboard.html'] },
  },
})
