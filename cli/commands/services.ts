import { type Command, InvalidArgumentError } from 'commander'
import { formatCount } from '../../shared/display/format.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import type { CallOptions, ServiceInfo } from '../../shared/services/types.ts'
import { parseJson } from '../../shared/values/json.ts'
import { toJson } from '../../shared/values/tagged-json.ts'
import { type ConnectionFlags, operatorCommand, withCluster } from '../connection.ts'
import { attachFlag, duration, examples, flag, list, location, wholeNumber } from '../flags.ts'
import { print, printJson, printTable, say } from '../terminal.ts'

type Flags = ConnectionFlags & { json?: boolean }
type CallFlags = Flags &
  Omit<CallOptions, 'node'> & { node?: string; timeout?: number; backup?: number; broadcast?: boolean }

export function addServices(program: Command): void {
  operatorCommand(program, 'services', "list a master's services and their nodes")
    .addHelpText('after', examples('manyhands services --json'))
    .action((flags: Flags) =>
      withCluster(flags, async (cluster) => (flags.json ? printJson : printServices)(await cluster.services())),
    )

  operatorCommand(program, 'call <Service.Method> [json]', 'call a method, and print its result as JSON')
    .addOption(flag('--select <selector>', 'least-active, random, round-robin, weighted, hash, latency or closest'))
    .addOption(flag('--key <key>', 'for the hash selector'))
    .addOption(flag('--location <lat,lon>', 'for the closest selector', location))
    .addOption(flag('--fail-mode <mode>', 'failover, failfast, failtry or failbackup'))
    .addOption(flag('--retries <number>', 'attempts after the first (default: 3)', wholeNumber))
    .addOption(flag('--timeout <time>', 'for all attempts (default: 30s)', duration))
    .addOption(flag('--backup <time>', 'when failbackup sends its second copy (default: 10ms)', duration))
    .addOption(flag('--node <id>', 'one fixed node, by id or name'))
    .addOption(flag('--group <name>', 'only nodes of this group'))
    .addOption(flag('--meta <a=1,b=2>', "the call's metadata", parseMeta))
    .addOption(flag('--broadcast', "call every node, and print each one's answer"))
    .addHelpText('after', examples(`manyhands call Arith.Mul '{"A": 10, "B": 20}'`))
    .action(call)

  operatorCommand(program, 'deploy <name> <file>', "run a module's exported functions as a service, on every volunteer")
    .addOption(attachFlag())
    .addHelpText('after', examples('manyhands deploy Arith arith.ts'))
    .action((name: string, file: string, flags: Flags & { attach?: string[] }) =>
      withCluster(flags, async (cluster) => {
        await cluster.deploy(name, file, { attach: flags.attach })
        if (flags.json) printJson({ name, deployed: true })
        else print(`${name} is deployed.`)
      }),
    )

  operatorCommand(program, 'undeploy <name>', 'remove a deployed service')
    .addHelpText('after', examples('manyhands undeploy Arith'))
    .action((name: string, flags: Flags) =>
      withCluster(flags, async (cluster) => {
        await cluster.undeploy(name)
        if (flags.json) printJson({ name, deployed: false })
        else print(`${name} is removed.`)
      }),
    )
}

function parseMeta(text: string): Record<string, string> {
  if (!list(text).every((pair) => pair.includes('=')))
    throw new InvalidArgumentError('Write it as name=value,name=value.')
  return Object.fromEntries(list(text).map((pair) => pair.split(/=(.*)/s, 2)))
}

async function call(name: string, json: string | undefined, flags: CallFlags): Promise<void> {
  const { master: _, token: __, json: ___, timeout: timeoutMs, backup: backupMs, broadcast, ...rest } = flags
  let args: unknown
  try {
    args = json === undefined ? undefined : parseJson(json)
  } catch (error) {
    throw new ManyhandsError(
      'invalid-argument',
      `The argument is not valid JSON (${messageOf(error)}). Quote it, as in '{"A": 1}'.`,
    )
  }
  const options = { ...rest, timeoutMs, backupMs }
  await withCluster(flags, async (cluster) => {
    if (!broadcast) return print(toJson(await cluster.call(name, args, options)))
    for (const { node, value, error } of await cluster.broadcast(name, args, options)) {
      print(
        toJson(
          error ? { node, error: { code: error.code, name: error.name, message: error.message } } : { node, value },
        ),
      )
      if (error) process.exitCode = 1
    }
  })
}

function printServices(services: ServiceInfo[]): void {
  if (services.length === 0) say('There are no services.')
  printTable(services, {
    SERVICE: ({ name, deployed }) => (deployed ? `${name} (deployed)` : name),
    METHODS: ({ methods }) => methods.join(', '),
    NODES: ({ nodes }) =>
      nodes.length > 4 ? formatCount(nodes.length) : nodes.map(({ name }) => name).join(', ') || 'none',
    CALLS: ({ calls }) => formatCount(calls),
    ERRORS: ({ errors }) => formatCount(errors),
  })
}
