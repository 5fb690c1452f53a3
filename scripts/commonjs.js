/** The library for `require`, where that cannot load a module: in jest, and in Node before 20.19 and 22.12. */
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'

/** These come only as modules, and so are bundled, each with its licence. */
const MODULES_ONLY = /^(p-limit|yocto-queue|hyparquet|hyparquet-compressors|hysnappy|fzstd)(\/|$)/

export async function buildCommonJs() {
  const { outputFiles, metafile } = await build({
    entryPoints: ['index.ts'],
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20.18',
    // jest has no import().
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__filename' },
    plugins: [
      {
        name: 'packages',
        setup: (bundler) =>
          bundler.onResolve({ filter: /^[^.]/ }, ({ path, kind }) =>
            kind === 'entry-point' || MODULES_ONLY.test(path) ? undefined : { external: true },
          ),
      },
    ],
    metafile: true,
    write: false,
  })
  const bundled = new Set(Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/[^/]+/.exec(path) ?? []))
  const licences = [...bundled].map((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name)) ?? 'package.json'
    return `/*! ${folder}\n${readFileSync(join(folder, file), 'utf8').replaceAll('*/', '* /')}*/\n`
  })
  writeFileSync('dist/index.cjs', [outputFiles[0]?.text, ...licences].join(''))

  // TypeScript goes by the nearest package.json to tell whether types are those of a module.
  const declarations = readdirSync('dist', { recursive: true, encoding: 'utf8' }).filter((path) =>
    path.endsWith('.d.ts'),
  )
  for (const path of declarations) cpSync(join('dist', path), join('dist/commonjs', path))
  writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n')
}
