import { join } from 'node:path'
import { readFiles } from '../client/input/files.ts'
import { LocatedInputs, type SourceOf } from '../client/input/located.ts'
import { rowsOptions } from '../client/input/options.ts'
import { readRows } from '../client/input/rows.ts'
import { ManyhandsError } from '../shared/errors.ts'
import { checkOptions } from '../shared/options.ts'
import { plural } from '../shared/text.ts'
import type { InputFlags } from './input-flags.ts'
import { isRecord } from './output/fields.ts'
import { idOf, type OutputFolder } from './output/folder.ts'
import { Spool } from './output/spool.ts'

/** The inputs of `manyhands run`, and what its outputs need to know of them. */
export interface Inputs {
  values: Iterable<unknown> | AsyncIterable<unknown>
  sourceOf: SourceOf
  /** The name of an input's file, if it is one. */
  nameOf?(index: number): string | undefined
  /** What to write beside a result. It is asked once for each index, in order. */
  kept?: ((index: number) => object) | undefined
}

export interface InputContext {
  keeps: boolean
  skipExisting: boolean
  /** A file that will be replaced, and so must not be among the `--files`. */
  output: string | undefined
  folder: OutputFolder | undefined
  note(text: string): void
  onColumns(names: string[]): void
  signal: AbortSignal
}

/** Resolves once they have been opened, so that a wrong one is found before any work is done. */
export async function openInputs(flags: InputFlags, context: InputContext): Promise<Inputs> {
  const { range, files, input } = flags
  if (files) return openFiles(files, context)
  if (input) return openRows(input, flags, context)
  if (!range)
    throw new ManyhandsError(
      'invalid-argument',
      'Give the inputs with --input <file or ->, --files <folder> or --range <start>..<end>.',
    )
  const kept = (index: number): object => ({ input: range.start + index * range.step })
  return { values: range, sourceOf: () => undefined, kept: context.keeps ? kept : undefined }
}

async function openFiles(places: string[], context: InputContext): Promise<Inputs> {
  const { keeps, skipExisting, output, folder, note } = context
  const all = await (await import('../client/input/listing.ts')).listFiles(places, folder?.root)
  const outputId = output && idOf(output)
  if (outputId && all.some((file) => idOf(join(file.folder, file.name)) === outputId))
    throw new ManyhandsError(
      'invalid-argument',
      `--output ${output} is one of the --files. Write it elsewhere, or use --overwrite-inputs.`,
    )
  folder?.protect(
    (function* () {
      for (const file of all) yield join(file.folder, file.name)
    })(),
  )
  const listed = skipExisting && folder ? folder.withoutDone(all) : all
  if (listed.length < all.length)
    note(`Skipping ${plural(all.length - listed.length, 'file')}, whose outputs are there already.`)
  const nameOf = (index: number): string | undefined => listed[index]?.name
  return {
    values: readFiles(async () => listed),
    sourceOf: nameOf,
    nameOf,
    kept: keeps ? (index) => ({ name: nameOf(index) }) : undefined,
  }
}

async function openRows(
  paths: string[],
  flags: InputFlags,
  { keeps, folder, note, onColumns, signal }: InputContext,
): Promise<Inputs> {
  const given = Object.fromEntries(Object.keys(rowsOptions.entries).map((name) => [name, Reflect.get(flags, name)]))
  const rows = readRows(paths, checkOptions('run', rowsOptions, { ...given, onNote: note }), { onColumns, signal })
  folder?.protect(paths)
  await rows.count()
  const { values, sourceOf } = rows.read()
  // Inputs run any way ahead of the results that are written, and a pipe cannot be read again.
  const spool = new Spool<unknown>()
  async function* spooled(): AsyncGenerator<unknown> {
    for await (const value of values) {
      spool.push(value)
      yield value
    }
  }
  const kept = (): object => {
    const input = spool.shift()
    if (isRecord(input)) return input
    return flags.header === false && Array.isArray(input)
      ? Object.fromEntries(input.map((cell, i) => [`column${i + 1}`, cell]))
      : { input }
  }
  const located = new LocatedInputs(rows.count, () => ({ values: keeps ? spooled() : values, sourceOf }))
  return { values: located, sourceOf, kept: keeps ? kept : undefined }
}
