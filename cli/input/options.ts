import type { Decimal } from './columns.ts'

export type Format = 'jsonl' | 'json' | 'csv' | 'tsv' | 'lines'

export interface InputOptions {
  format?: Format | undefined
  encoding?: string | undefined
  decimal?: Decimal | undefined
  headerLine?: number | undefined
  /** Keeps every cell and line as text. */
  raw?: boolean | undefined
  /** Told of each guess that the reader had to make. */
  notice(text: string): void
}
