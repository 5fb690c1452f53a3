#!/usr/bin/env node
import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { hasCode, ManyhandsError, TaskError } from '../shared/errors.ts'
import { plainText } from '../shared/text.ts'
import { addMaster } from './commands/master.ts'
import { addWorker } from './commands/worker.ts'
import { paint, say } from './terminal.ts'

const { version } = createRequire(import.meta.url)('manyhands/package.json')

const program = new Command('manyhands')
  .description('Send a link, get a cluster.')
  .version(version)
  .showHelpAfterError('Add --help for usage and examples.')
  .exitOverride()
for (const add of [addMaster, addWorker]) add(program)

/** Says what went wrong, and returns the exit status: 1 for a failure, 2 for wrong usage. */
function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
  const expected = error instanceof ManyhandsError && !(error instanceof TaskError) && error.code !== 'internal'
  const text = expected ? error.message : ((error as Error)?.stack ?? String(error))
  say(`${paint('red', 'error:')} ${plainText(text)}`)
  return hasCode(error, 'invalid-argument') ? 2 : 1
}

await program.parseAsync().catch((error) => {
  process.exitCode = report(error)
})
