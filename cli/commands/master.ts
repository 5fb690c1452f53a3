import type { Command } from 'commander'
import type { Master, MasterOptions } from '../../master/serve.ts'
import { examples, flag, wholeNumber } from '../flags.ts'
import { onInterrupt, paint, print } from '../terminal.ts'

export function addMaster(program: Command): void {
  program
    .command('master')
    .description('run a master, and print its join and dashboard links')
    .addOption(flag('--host <address>', 'where to listen; 0.0.0.0 shares it with the network').default('127.0.0.1'))
    .addOption(flag('--port <number>', 'TCP and UDP; 0 picks one', wholeNumber).default(3000))
    .addOption(flag('--data <folder>', 'where jobs, results and secrets are kept').default('.manyhands'))
    .addOption(flag('--token <secret>', "the operator's secret (default: generated and kept)"))
    .addOption(flag('--join-key <secret>', "the volunteers' secret (default: generated and kept)"))
    .addOption(flag('--open', 'let anyone volunteer without the key'))
    .addHelpText('after', examples('manyhands master', 'manyhands master --host 0.0.0.0 --port 8080'))
    .action(serve)
}

async function serve(options: MasterOptions): Promise<void> {
  const { serveMaster } = await import('../../master/serve.ts')
  const master = await serveMaster(options)
  const stop = new AbortController()
  const unlisten = onInterrupt(() => stop.abort())
  try {
    printBanner(master)
    for await (const { at, event, text } of master.logs({ follow: true, last: 0, signal: stop.signal })) {
      if (!event) continue
      const invitation = event === 'job-waiting' ? ` Lend it cores at ${master.joinUrl}` : ''
      print(`${paint('dim', new Date(at).toTimeString().slice(0, 8), process.stdout)} ${text}${invitation}`)
    }
  } finally {
    await master.close()
    unlisten()
  }
}

function printBanner({ url, joinUrl, dashboardUrl }: Master): void {
  const link = (text: string): string => paint('cyan', text, process.stdout)
  print(`${paint('bold', 'The master is running.', process.stdout)}\n`)
  print(`  Join link  ${link(joinUrl)}`)
  print(`  Dashboard  ${link(dashboardUrl)}\n`)
  print('Send the join link to volunteers. Keep the dashboard link: it holds your token.')
  if (/\/\/(127\.|localhost|\[::1\])/.test(url))
    print('Only this machine can reach it. To share it, add --host 0.0.0.0.')
  print('')
}
