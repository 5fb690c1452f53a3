import { type Command, InvalidArgumentError } from 'commander'
import { FORMATS, type RowsOptions } from '../client/input/options.ts'
import { type Range, range } from '../client/range.ts'
import { flag, list, wholeNumber } from './flags.ts'

export interface InputFlags extends RowsOptions {
  input?: string[]
  files?: string[]
  range?: Range
}

export function addInputFlags(command: Command): Command {
  return command
    .optionsGroup('Inputs:')
    .addOption(
      flag(
        '--input <file...>',
        'CSV, TSV, .xlsx, Parquet, JSON, JSON Lines or plain lines, gzipped or not; - is stdin',
      ).conflicts(['range', 'files']),
    )
    .addOption(
      flag('--files <place...>', 'folders, globs and files; each file is an input, { name, bytes }').conflicts('range'),
    )
    .addOption(flag('--range <start..end>', 'numbers, the end excluded; start..end..step for a step', parseRange))
    .optionsGroup('How to read --input, where the guess is wrong:')
    .addOption(flag('--format <format>', 'the format').choices(FORMATS))
    .addOption(flag('--encoding <name>', 'as in windows-1251'))
    .addOption(
      flag('--delimiter <text>', 'between cells; also "tab" or "space"', (text) => DELIMITER_NAMES[text] ?? text),
    )
    .addOption(flag('--no-quotes', 'quotes are ordinary characters'))
    .addOption(flag('--escape <character>', 'stands before a quote inside a cell, as a backslash does in MySQL'))
    .addOption(flag('--comment <text>', 'pass over the lines that begin with it'))
    .addOption(flag('--no-header', 'the table has none; its rows arrive as arrays'))
    .addOption(flag('--columns <a,b,c>', 'names for a table with no header', list))
    .addOption(flag('--header-line <number>', "the line of a table's header", wholeNumber))
    .addOption(flag('--ragged', 'rows may be short or long; none is a title, comment or footer'))
    .addOption(flag('--decimal <mark>', 'the decimal mark').choices(['.', ',']))
    .addOption(flag('--text-columns <a,b>', 'keep these as text, by name or number', list))
    .addOption(flag('--raw', 'keep every cell and line as text'))
    .addOption(flag('--items <key>', 'the array within a JSON object, as in data.rows'))
    .addOption(flag('--sheet <name>', "a workbook's sheet, by name or number"))
}

const DELIMITER_NAMES: Record<string, string> = { tab: '\t', '\\t': '\t', space: ' ' }

function parseRange(text: string): Range {
  const bounds = text.replaceAll('_', '').split('..')
  const [start = 0, end = 0, step = 1] = bounds.map((bound) => (bound.trim() ? Number(bound) : Number.NaN))
  if (bounds.length < 2 || bounds.length > 3 || ![start, end, step].every(Number.isFinite) || step === 0) {
    throw new InvalidArgumentError('Write it as start..end, such as 0..1000.')
  }
  return range(start, end, step)
}
