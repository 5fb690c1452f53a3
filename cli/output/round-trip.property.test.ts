import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeValue } from '../../shared/values/reader.ts'
import { encodeValue } from '../../shared/values/writer.ts'
import { scratch } from '../../test/support/processes.ts'
import { check } from '../../test/support/property.ts'
import { readFile } from '../../test/support/rows.ts'
import { openOutput } from './output.ts'

/** Returns what the writer had to say, and the way to read its file. */
async function write(path, values) {
  const notes = []
  const output = openOutput(path, { note: (text) => notes.push(text), inputColumns: new Set() })
  for (const value of values) output.write(value)
  await output.finish()
  return { notes, read: async () => (await readFile(path)).values }
}

const TAGS = [
  '$bigint',
  '$number',
  '$date',
  '$undefined',
  '$map',
  '$set',
  '$error',
  '$binary',
  '$object',
  'type',
  'name',
  'message',
]
const TRICKY = [
  '5',
  '007',
  '-5',
  '+1',
  '1.10',
  '1.234',
  '1e5',
  'NA',
  'NaN',
  'null',
  '-',
  'true',
  '',
  ' ',
  "'",
  "'=x",
  '=1',
  '@',
  '"',
  ',',
  ';',
  '|',
  '\t',
  '\n',
  '\r',
  '\r\n',
  '#',
  '# x',
  'é',
  'a',
  'Total',
  'sep=;',
]
const text = fc.oneof(
  fc.array(fc.constantFrom(...TRICKY), { maxLength: 3 }).map((parts) => parts.join('')),
  fc.string({ unit: 'grapheme' }),
)
const number = fc.oneof(fc.double(), fc.integer(), fc.maxSafeInteger(), fc.constantFrom(2 ** 60, -0, 1.234, 1e21))
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { depthSize: 'small' },
    fc.oneof(
      text,
      number,
      fc.bigInt(),
      fc.boolean(),
      fc.date(),
      fc.constantFrom(null, undefined, 'Uint8Array', new Date(0).toJSON()),
      fc.uint8Array(),
      fc.float64Array(),
    ),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.oneof(fc.constantFrom(...TAGS, '__proto__'), text), tie('value'), {
      maxKeys: 2,
      noNullPrototype: true,
    }),
    fc.array(fc.tuple(text, tie('value')), { maxLength: 2 }).map((pairs) => new Map(pairs)),
    fc.array(text, { maxLength: 2 }).map((items) => new Set(items)),
    text.map((message) => new RangeError(message)),
  ),
}))

test.each(['a.jsonl', 'a.json'])('any values are read back from %s', async (name) => {
  const path = join(scratch(), name)
  const property = fc.asyncProperty(fc.array(value, { maxLength: 4 }), async (values) => {
    const copy = (all) => decodeValue(encodeValue(all, 'values'))
    expect(copy(await (await write(path, values)).read())).toEqual(copy(values))
  })
  await check(property, { slow: true })
})

const tableOf = (cells) =>
  fc
    .uniqueArray(
      fc.tuple(
        text.filter((name) => name && !name.startsWith('sep=')),
        fc.constantFrom(...cells),
      ),
      {
        minLength: 1,
        maxLength: 4,
        selector: ([name]) => name,
      },
    )
    .chain((columns) =>
      fc.array(fc.record(Object.fromEntries(columns), { noNullPrototype: true }), { minLength: 1, maxLength: 5 }),
    )

test('a table is read back from a CSV, or its writer says that it will not be', async () => {
  const path = join(scratch(), 'a.csv')
  const cells = [
    text,
    number,
    fc.option(number),
    fc.option(text),
    fc.oneof(text, number, fc.constant(null)),
    fc.boolean(),
  ]
  const property = fc.asyncProperty(tableOf(cells), async (rows) => {
    const { notes, read } = await write(path, rows)
    if (notes.length === 0) expect(await read()).toEqual(rows)
  })
  await check(property, { slow: true })
})

test('numbers, text and nulls need no such note, however they are mixed', async () => {
  const path = join(scratch(), 'a.csv')
  const property = fc.asyncProperty(
    tableOf([fc.oneof(text, number, fc.constant(null))]),
    fc.constantFrom('x', '12'),
    async (rows, last) => {
      const all = [...rows, Object.fromEntries(Object.keys(rows[0]).map((name) => [name, last]))]
      const { notes, read } = await write(path, all)
      expect([notes, await read()]).toEqual([[], all])
    },
  )
  await check(property, { slow: true })
})
