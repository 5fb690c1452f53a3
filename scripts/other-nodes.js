/** Runs the main job, the escape tests and the store's on each supported Node. Arguments choose other test files. */
import { delimiter, dirname } from 'node:path'
import { otherNode, run } from './tools.js'

const CORE = ['worker-browser/browser', 'shared/escapes', 'client/jobs', 'client/tasks', 'master/store']
const files = process.argv.length > 2 ? process.argv.slice(2) : CORE.map((name) => `test/${name}.test.ts`)

for (const major of process.env.NODES?.split(',') ?? [22, 24, 26]) {
  const node = otherNode(major)
  run(node, ['--version'])
  const env = { ...process.env, PATH: dirname(node) + delimiter + process.env.PATH }
  run(node, ['scripts/isolate.js', 'vitest', 'run', ...files], { env, stdio: 'inherit' })
}
