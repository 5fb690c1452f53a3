import { parse } from 'acorn'

/** Counts the statements in a piece of JavaScript. The parser is bundled with the task, so no worker needs it installed. */
export default function countStatements(source: string): number {
  return parse(source, { ecmaVersion: 'latest' }).body.length
}
