#!/usr/bin/env node
import { createRequire } from 'node:module'
import { Command, CommanderError, Help } from 'commander'
import { hasCode, ManyhandsError, TaskError } from '../shared/errors.ts'
import { ServiceError } from '../shared/services/thrown.ts'
import { plainText } from '../shared/text.ts'
import { addGateway } from './commands/gateway.ts'
import { addMaster } from './commands/master.ts'
import { addOperations } from './commands/operate.ts'
import { addPage } from './commands/page.ts'
import { addRun } from './commands/run.ts'
import { addServices } from './commands/services.ts'
import { addWorker } from './commands/worker.ts'
import { examples, withoutSingleQuotes } from './flags.ts'
import { paint, pipeClosed, say, watchPipes } from './terminal.ts'

const { version } = createRequire(import.meta.url)('manyhands/package.json')

const program = new Command('manyhands')
  .description('Send a link, get a cluster.')
  .version(version)
  .showHelpAfterError('Add --help for usage and examples.')
  .addHelpText(
    'after',
    `${examples('seq 100 | manyhands run square.ts --input -', 'manyhands master --host 0.0.0.0', 'manyhands worker "<join link>"')}

Every flag also comes from a variable: --token from MANYHANDS_TOKEN, and so on.
Exit status: 0 done, 1 failed, 2 wrong usage.`,
  )
  // Which variable a flag comes from is said once, above, and not on every line.
  .configureHelp({
    optionDescription: (option) =>
      new Help().optionDescription(Object.assign(Object.create(option), { envVar: undefined })),
  })
  .exitOverride()
for (const add of [addMaster, addWorker, addRun, addOperations, addServices, addGateway, addPage]) add(program)

/** Says what went wrong, and returns the exit status: 1 for a failure, 2 for wrong usage. */
function report(error: unknown): number {
  if (pipeClosed) return 0
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2
  const expected = error instanceof ManyhandsError && !(error instanceof TaskError) && error.code !== 'internal'
  const text =
    error instanceof ServiceError
      ? String(error)
      : expected
        ? error.message
        : ((error as Error)?.stack ?? String(error))
  say(`${paint('red', 'error:')} ${plainText(text)}`)
  return hasCode(error, 'invalid-argument') ? 2 : 1
}

watchPipes()
await program
  .parseAsync(process.platform === 'win32' ? withoutSingleQuotes(process.argv) : process.argv)
  .catch((error) => {
    process.exitCode = report(error)
  })
