/** A task as a worker of the first edition gets it: inside shared/sandbox/adapter.ts. */

import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { LRUCache } from 'lru-cache'
import { builtFile } from '../../interop/system/installed.ts'
import { Failure } from '../../shared/errors.ts'
import { MiB } from '../../shared/limits.ts'
import type { TaskFile } from '../../shared/manifest.ts'
import { FIRST_EDITION } from '../../shared/protocol/editions.ts'
import type { Reply } from '../../shared/protocol/messages.ts'
import type { TaskSpec } from '../../shared/protocol/records.ts'
import { type Adapted, OUTDATED } from '../../shared/sandbox/contract.ts'
import { mentionsWebGlobal } from '../../shared/sandbox/web/parts.ts'
import { decodeThrown } from '../../shared/services/thrown.ts'
import { decodeValue } from '../../shared/values/reader.ts'
import type { Pack } from '../../shared/values/scan.ts'

/** As base64, with the code, they must still fit in one message. */
const MOST_EMBEDDED_BYTES = 128 * MiB

interface Built {
  adapter: string
  parts: Adapted['parts']
  hash: string
}

let built: Built | undefined
const hashes = new LRUCache<string, string>({
  max: 1024,
  memoMethod: (task) => createHash('sha256').update(`${load().hash} ${task}`).digest('hex'),
})

function load(): Built {
  built ??= JSON.parse(readFileSync(builtFile('adapter.json'), 'utf8')) as Built
  return built
}

/**
 * The hash of the code that a worker of `edition` is to run. That of adapted code stands for all that goes into it, so
 * the code is made only when a worker asks for it.
 */
export function codeFor(edition: number, { code, files }: Pick<TaskSpec, 'code' | 'files'>, service: boolean): string {
  return edition > FIRST_EDITION ? code : hashes.memo(`${code} ${files} ${service}`)
}

/** Files that the code imports are put into it, as that edition had them. */
export async function adaptedCode(
  bytes: Uint8Array,
  service: boolean,
  files: TaskFile[],
  readBlock: (hash: string) => Promise<Uint8Array>,
): Promise<Uint8Array> {
  const { adapter, parts } = load()
  const code = new TextDecoder().decode(bytes)
  const adapted: Adapted = {
    code,
    service,
    parts: mentionsWebGlobal(code) ? parts : {},
    hasFiles: files.length > 0,
    preloaded: [],
  }
  let room = MOST_EMBEDDED_BYTES - bytes.length
  for (const file of files.filter(({ preload }) => preload)) {
    room -= file.bytes
    if (room < 0) break
    adapted.preloaded.push([file.name, Buffer.concat(await Promise.all(file.blocks.map(readBlock))).toString('base64')])
  }
  // Evaluated under a name of its own, so that its stack frames are not taken for the task's.
  const named = JSON.stringify(`${adapter}\n//# sourceURL=manyhands-adapter`)
  return Buffer.from(`(0, eval)(${named})(${JSON.stringify(adapted)})`)
}

/** Whether the adapter has given up. It then fails every later input too, so the last result tells. */
export function provedOutdated(results: Pack): boolean {
  const last = results.count - 1
  if (last < 0 || !results.failedAt(last)) return false
  const failure = decodeValue(results.cut(last, last + 1))
  return failure instanceof Failure && failure.name === OUTDATED
}

/** The same, for a deployed service's answer to a call. */
export function answeredOutdated({ threw, body }: Reply<'invoke'>): boolean {
  return threw === true && decodeThrown(body).name === OUTDATED
}
