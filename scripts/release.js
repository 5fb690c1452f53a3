/** Builds the released package from its commit, once, for the tests that run it beside today's. */
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { RELEASE, ROOT, run } from './tools.js'

const stamp = join(RELEASE.folder, 'dist/complete')
if (!existsSync(stamp)) {
  console.error(`Building the release ${RELEASE.commit}…`)
  rmSync(RELEASE.folder, { recursive: true, force: true })
  mkdirSync(RELEASE.folder, { recursive: true })
  const options = { cwd: RELEASE.folder }
  run('git', ['archive', '--output', join(RELEASE.folder, 'source.tar'), RELEASE.commit], { cwd: ROOT })
  run('tar', ['-xf', 'source.tar'], options)
  run(process.execPath, ['scripts/setup.js'], options)
  writeFileSync(stamp, '')
}
