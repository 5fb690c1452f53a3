import { cpSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { examples, flag } from '../flags.ts'
import { say } from '../terminal.ts'

export function addPage(program: Command): void {
  program
    .command('page')
    .argument('<folder>', 'where to write it')
    .description('write the donate page for a static host, for a master that uses --signalling')
    .addOption(flag('--title <text>', 'whose project this is').default('A manyhands project'))
    .addOption(flag('--description <text>', 'what it computes').default(''))
    .addHelpText('after', examples("manyhands page site --title 'Prime gaps survey'"))
    .action(writePage)
}

async function writePage(folder: string, project: { title: string; description: string }): Promise<void> {
  const pages = (await import('../../master/server/http/pages.ts')).pagesFolder()
  try {
    for (const name of readdirSync(pages).filter((each) => !/^(dashboard|card)/.test(each)))
      cpSync(join(pages, name), join(folder, name), { recursive: true })
    writeFileSync(join(folder, 'project.json'), `${JSON.stringify(project)}\n`)
  } catch (error) {
    throw new ManyhandsError(
      'invalid-argument',
      `Cannot write to ${folder} (${messageOf(error)}). Choose another folder.`,
    )
  }
  say(
    `The donate page is in ${folder}. Publish it, and give its address to the master as --public-url, with --signalling.`,
  )
}
