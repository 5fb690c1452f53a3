import { isBuiltin } from 'node:module'
import { basename, extname, resolve } from 'node:path'
import type { Message } from 'esbuild'
import { remedyForBuiltIn } from '../../shared/sandbox/remedies.ts'

/** The name of the module that imports the task, and that a bundle begins with. */
export const ENTRY = 'manyhands-entry'

const TEXT = /^\.(csv|tsv|md|html?|xml|svg|ya?ml|toml|ini|sql|jsonl|ndjson|fasta|glsl|wgsl)$/i

/** The specifier that the bundler could not resolve, if that is its complaint. */
export function unresolved({ text }: Message): string | undefined {
  return /^Could not resolve "(.+)"/.exec(text)?.[1]
}

/** A bundler's error, in the user's terms and with its remedy. `label` names the task. */
export function explain(message: Message, folder: string, label: string): string {
  const { text, location, pluginName } = message
  if (pluginName === 'no-files') return text
  if (location?.file.endsWith(ENTRY) && /No matching export/.test(text)) {
    return `${label} has no default export. Write \`export default function (input, ctx) { … }\`.`
  }
  const place = location ? `${resolve(folder, location.file)}:${location.line}:${location.column + 1}` : label
  const missing = unresolved(message)
  if (missing && isBuiltin(missing))
    return `${place} imports "${missing}", which a task cannot use. ${remedyForBuiltIn(missing)}`
  if (missing) return `${place} imports "${missing}", which was not found. Install it, or correct the path.`
  if (location && /^(No loader is configured|Do not know how to load)/.test(text)) {
    const literal = Buffer.from(location.lineText).toString('utf8', location.column, location.column + location.length)
    return `${place} imports ${literal}, ${dataRemedy(literal)}`
  }
  if (pluginName || /^No matching export/.test(text)) return `${place} cannot be bundled: ${text}`
  return `Syntax error at ${place}: ${text}${location ? `\n  ${location.lineText.trim().slice(0, 200)}` : ''}`
}

function dataRemedy(literal: string): string {
  const ending = extname(basename(literal.slice(1, -1)))
  if (ending === '.node') return 'a native addon, which a task cannot load. Use a WebAssembly build of the library.'
  const read = TEXT.test(ending) ? 'text' : 'arrayBuffer'
  const line = `const data = await (await fetch(new URL(${literal}, import.meta.url))).${read}()`
  return `which is data and not code. Read it with this line instead, and it travels with the task:\n  ${line}`
}
