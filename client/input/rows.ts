import { access } from 'node:fs/promises'
import { ManyhandsError } from '../../shared/errors.ts'
import { checkOptions } from '../../shared/options.ts'
import { plainLine } from '../../shared/text.ts'
import { fileError } from '../local-files.ts'
import { checkPlaces, type Place, pathOf } from '../places.ts'
import { LineIndex } from './line-index.ts'
import { LocatedInputs } from './located.ts'
import { oncePerKind, type RowsOptions, rowsOptions, withOptionNames } from './options.ts'
import type { Contents } from './source.ts'

/**
 * Reads a table, a JSON file or lines of text as inputs, the way `manyhands run --input` does. Several files follow
 * one another. A job over them names the file and the line of an input that fails.
 */
// biome-ignore lint/suspicious/noExplicitAny: the file decides, as with JSON.parse
export function rows<Row = any>(
  path: string | URL | readonly (string | URL)[],
  options?: RowsOptions,
): AsyncIterable<Row> {
  const paths = checkPlaces('rows', [path].flat() as Place[]).map((place) => pathOf('rows', place))
  return readRows(paths, checkOptions('rows', rowsOptions, options), { reword: withOptionNames }) as AsyncIterable<Row>
}

export interface Caller {
  /** Changes a note or an error before the user gets it. */
  reword?(message: string): string
  /** Hears of each table's column names, in their order. */
  onColumns?(names: string[]): void
  /** Aborting it lets go of a pipe that is still open. */
  signal?: AbortSignal
}

export function readRows(paths: string[], given: RowsOptions, caller: Caller): LocatedInputs<unknown> {
  const { onNote = (text) => console.error(`note: ${plainLine(text)}`), ...options } = given
  const { reword = (message) => message, onColumns, signal } = caller
  const reworded = (error: unknown): never => {
    throw error instanceof ManyhandsError ? new ManyhandsError(error.code, reword(error.message), error) : error
  }
  const open = async (path: string): Promise<Contents> => {
    const note = oncePerKind((text) => onNote(reword(text)))
    const contents = await (await import('./formats.ts')).openContents(path, { ...options, note }, signal)
    if (contents.columns) onColumns?.(contents.columns)
    return contents
  }
  /** The first file, from when it is counted until it is read. */
  let opened: Contents | undefined
  const count = async (): Promise<number | undefined> => {
    for (const path of paths)
      if (path !== '-') await access(path).catch((error) => Promise.reject(fileError('read', path, error)))
    opened = await open(paths[0] as string).catch(reworded)
    return paths.length === 1 ? opened.count : undefined
  }
  const inputs: LocatedInputs<unknown> = new LocatedInputs(count, () => {
    const lines = new LineIndex()
    async function* values(): AsyncGenerator<unknown> {
      await inputs.count()
      try {
        for (const path of paths) {
          const ready = opened
          opened = undefined
          const { source, entries } = ready ?? (await open(path))
          const prefix = `${source.name}, ${source.unit ?? 'line'} `
          for await (const handful of entries) {
            for (const { value, line } of handful) {
              lines.add(prefix, line)
              yield value
            }
          }
        }
      } catch (error) {
        reworded(error)
      }
    }
    return { values: values(), sourceOf: (index) => lines.placeOf(index) }
  })
  return inputs
}
