import type { Command, Option } from 'commander'
import type { Cluster } from '../client/cluster.ts'
import { ManyhandsError } from '../shared/errors.ts'
import { flag } from './flags.ts'
import { paint, say } from './terminal.ts'

export interface ConnectionFlags {
  master: string
  token?: string
}

export const tokenFlag = (): Option =>
  flag('--token <secret>', "the master's token, unless --master is its dashboard link")

/** Adds a command that operates a running master. */
export function operatorCommand(program: Command, usage: string, description: string): Command {
  return program
    .command(usage)
    .description(description)
    .addOption(flag('--master <url>', "the master's URL, or its dashboard link").default('http://127.0.0.1:3000'))
    .addOption(tokenFlag())
    .addOption(flag('--json', 'print JSON'))
}

export async function connectTo(
  { master, token }: ConnectionFlags,
  display: { say(text: string): void } = { say },
): Promise<Cluster> {
  if (token === undefined && !/[#&]token=/.test(master)) {
    const remedy =
      'Give --token or set MANYHANDS_TOKEN, or give the dashboard link that the master printed as --master.'
    throw new ManyhandsError('invalid-argument', `This needs the master's token. ${remedy}`)
  }
  const { connect } = await import('../client/connect.ts')
  return connect(master, {
    token,
    onReconnect: () => display.say(paint('yellow', 'The master is gone. Waiting for it to come back…')),
  })
}

export async function withCluster(flags: ConnectionFlags, action: (cluster: Cluster) => Promise<void>): Promise<void> {
  const cluster = await connectTo(flags)
  await action(cluster).finally(() => cluster.close())
}
