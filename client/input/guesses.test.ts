/** Each kind of file that a reader has to guess at: what it gives, and the note that names the flag for the other reading. */
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { expect, test } from 'vitest'
import writeWorkbook from 'write-excel-file/node'
import { scratch } from '../../test/support/processes.ts'
import { readRows } from '../../test/support/rows.ts'
import { rows } from './rows.ts'

const table = (names, ...lines) => lines.map((cells) => Object.fromEntries(names.map((name, i) => [name, cells[i]])))
const column = (name, ...cells) => cells.map((cell) => ({ [name]: cell }))
const SILENT = /^$/
const STOCK = table(['part', 'qty'], ['nut', 4], ['bolt', 9])

test.each([
  ['pairs as lines', 'a.txt', '5,6\n70,8\n', {}, ['5,6', '70,8'], /--no-header/],
  [
    'pairs, with --no-header',
    'a.txt',
    '5,6\n70,8\n',
    { header: false },
    [
      [5, 6],
      [70, 8],
    ],
    SILENT,
  ],
  ['decimal commas, when asked for', 'a.txt', '5,6\n70,8\n', { decimal: ',' }, [5.6, 70.8], SILENT],
  [
    'lists beside decimals',
    'a.tsv',
    'ids\tp\n4,5\t0.1\n2,30\t0.9\n',
    {},
    table(['ids', 'p'], ['4,5', 0.1], ['2,30', 0.9]),
    /--decimal ,/,
  ],
  ['lists alone', 'a.tsv', 'name\tids\nx\t4,5\n', {}, [{ name: 'x', ids: 4.5 }], /--text-columns ids/],
  ['versions beside decimal commas', 'a.csv', 'v;p\n1.2;0,5\n', {}, [{ v: '1.2', p: 0.5 }], /--decimal \./],
  [
    'a header that names one column',
    'a.csv',
    'xyz,,\n7,8,9\n1,2,3\n',
    {},
    table(['xyz', 'column2', 'column3'], [7, 8, 9], [1, 2, 3]),
    /--columns/,
  ],
  [
    'the same above text',
    'a.csv',
    'shot,\nx.tif,owl\ny.tif,elk\nz.tif,fox\n',
    {},
    table(['shot', ''], ['x.tif', 'owl'], ['y.tif', 'elk'], ['z.tif', 'fox']),
    SILENT,
  ],
  [
    'no header, by its shapes',
    'a.csv',
    'x.tif,owl\ny.tif,elk\n',
    {},
    [{ 'x.tif': 'y.tif', owl: 'elk' }],
    /looks like the rows below.*--no-header/,
  ],
  ['no header, and plain words', 'a.csv', 'oak,tall\nfir,green\n', {}, [{ oak: 'fir', tall: 'green' }], /--no-header/],
  ['no header, and a year first', 'a.csv', '1999,oak\n5,fir\n', {}, [{ 1999: 5, oak: 'fir' }], /--no-header/],
  ['--columns', 'a.csv', 'nut,4\nbolt,9\n', { columns: ['part', 'qty'] }, STOCK, SILENT],
  [
    '--columns over a header',
    'a.csv',
    'a,a\nnut,4\nbolt,9\n',
    { columns: ['part', 'qty'], headerLine: 1 },
    STOCK,
    SILENT,
  ],
  ['a comment above no header', 'a.csv', '# by hand\n1,2\n', { header: false }, [[1, 2]], /--ragged/],
  [
    'aligned numbers',
    'a.dat',
    ' 1  2.5\n10 11\n',
    { header: false, delimiter: ' ' },
    [
      [1, 2.5],
      [10, 11],
    ],
    SILENT,
  ],
  ['a repeated name', 'a.csv', 'x,x,x_2\n1,2,3\n', {}, [{ x: 1, x_3: 2, x_2: 3 }], /x_3.*--columns/],
  [
    'missing numbers',
    'a.csv',
    'x\nNA\n-1\nn/a\nNULL\n?\n#N/A\n-\n',
    {},
    column('x', null, -1, null, null, null, null, null),
    /--text-columns x/,
  ],
  ['NA among text', 'a.csv', 'code\nNA\nDE\n', {}, column('code', 'NA', 'DE'), SILENT],
  ['missing lines', 'a.txt', '1\nNA\ninf\n', {}, [1, null, Number.POSITIVE_INFINITY], /--raw/],
  ['signed fractions', 'a.csv', 'x,y\n+0.5,+3\n2,-1\n', {}, table(['x', 'y'], [0.5, 3], [2, -1]), SILENT],
  ['versions', 'a.csv', 'v\n2.9\n2.10\n', {}, column('v', 2.9, 2.1), /"2.10".*--text-columns v/],
  ['wells', 'a.csv', 'w\n2E4\n', {}, column('w', 20_000), /--text-columns w/],
  ['prices', 'a.csv', 'p\n2.90\n2.15\n', {}, column('p', 2.9, 2.15), SILENT],
  [
    '--text-columns',
    'a.csv',
    'v,w,n\n2.10,2E4,1\n',
    { textColumns: ['v', '2'] },
    [{ v: '2.10', w: '2E4', n: 1 }],
    SILENT,
  ],
  [
    'a comment as wide as the table',
    'a.csv',
    '# run 3, by hand\nbird,call\nowl,hoot\ncrow,caw\n',
    {},
    table(['bird', 'call'], ['owl', 'hoot'], ['crow', 'caw']),
    /line 2 is taken.*--header-line/,
  ],
  ['a comment within', 'a.csv', 'part,qty\nnut,4\n# later\nbolt,9\n', {}, STOCK, /line 3 .* comment. --ragged/],
  ['a footer', 'a.csv', 'part,qty\nnut,4\nbolt,9\n\nCounted in May\nDraft\n', {}, STOCK, /line 5 .*footer.*--ragged/],
  ['a padded footer', 'a.csv', 'part,qty\nnut,4\nbolt,9\n,\nNote: draft,\n', {}, STOCK, /footer/],
  ['joined files', 'a.csv', 'part,qty\nnut,4\npart,qty\nbolt,9\n', {}, STOCK, /line 3 .*repeat/],
  ['--ragged', 'a.csv', 'a,b\n1\n2,3,4\n', { ragged: true }, table(['a', 'b', ''], [1, null, null], [2, 3, 4]), SILENT],
  [
    'an index and a cell of two lines',
    'a.csv',
    ',s,t\n0,,"x\ny"\n1,k,l\n2,m,n\n',
    {},
    table(['', 's', 't'], [0, '', 'x\ny'], [1, 'k', 'l'], [2, 'm', 'n']),
    SILENT,
  ],
  ["R's row names", 'a.tsv', '"n"\t"s"\n"r1"\t5\t"x"\n', {}, [{ '': 'r1', n: 5, s: 'x' }], /row's name/],
  [
    'quotes as characters',
    'a.tsv',
    'n\ts\n1\t"Jaws" bites\n2\t"open\n',
    {},
    table(['n', 's'], [1, '"Jaws" bites'], [2, '"open']),
    /--no-quotes/,
  ],
  [
    'a quote that spans rows',
    'a.tsv',
    'n\ts\n1\t"a\n2\tb"\n',
    {},
    [{ n: 1, s: 'a\n2\tb' }],
    /lines 2 to 3.*--no-quotes/,
  ],
  [
    'everything in quotes',
    'a.csv',
    '"part","qty"\n"nut","4"\n"",""\n"bolt","9"\n',
    {},
    STOCK,
    /line 3 .*empty.*--ragged/,
  ],
  ['an empty row, kept', 'a.csv', 'a,b\n1,2\n,\n\n', { ragged: true }, table(['a', 'b'], [1, 2], [null, null]), SILENT],
  ['only amounts in quotes', 'a.csv', 'part,qty\nnut,"4"\nbolt,"9"\n', {}, STOCK, SILENT],
  ['colours', 'a.csv', 'id,rgb\n1,"255,128,255"\n', {}, [{ id: 1, rgb: 255_128_255 }], /--text-columns rgb/],
  ['codes that meet', 'a.csv', 'x\n250.00\n250.0\n', {}, column('x', 250, 250), /"250.00".*--text-columns x/],
  ['versions of one width', 'a.csv', 'version\n3.10\n3.11\n', {}, column('version', 3.1, 3.11), /--text-columns/],
  ['spaces and tabs', 'a', '1  2.5\t"a b"\n', { header: false, delimiter: ' ' }, [[1, 2.5, 'a b']], SILENT],
  [
    'comments among short rows',
    'a.tsv',
    '#x\n1\t2\n# y\n3\n',
    { header: false, ragged: true, comment: '#' },
    [[1, 2], [3]],
    SILENT,
  ],
  ['escaped quotes', 'a.csv', 'id,t\n1,"a \\"b\\", c"\n', { escape: '\\' }, [{ id: 1, t: 'a "b", c' }], SILENT],
  ['all but the header in quotes', 'a.csv', 'part,qty\n"nut","4"\n"bolt","9"\n', {}, STOCK, SILENT],
  ['guarded formulas', 'a.csv', "'-x,n\n'+1 2,1\n'tis,2\n", {}, table(['-x', 'n'], ['+1 2', 1], ["'tis", 2]), /--raw/],
  ['rows of null', 'a.csv', 'value\n""\n1\n""\n', {}, column('value', null, 1, null), SILENT],
  [
    "Python's constants",
    'a.jsonl',
    '["NaN", NaN, -Infinity]\n',
    {},
    [['NaN', Number.NaN, Number.NEGATIVE_INFINITY]],
    /NaN/,
  ],
  [
    'tags, and a long double beside them',
    'a.jsonl',
    '[{"$bigint":"7"},4611686018427388000]\n',
    {},
    [[7n, 2 ** 62]],
    /--raw/,
  ],
  ['tags, with --raw', 'a.jsonl', '{"$bigint":"7"}\n', { raw: true }, [{ $bigint: '7' }], SILENT],
  [
    "MongoDB's tags",
    'a.jsonl',
    '[{"$date":5},{"$set":{"a":1}},4611686018427388000]\n',
    {},
    [[{ $date: 5 }, { $set: { a: 1 } }, 4611686018427388000n]],
    SILENT,
  ],
  ['a wrapped array', 'a.json', '{"n":1,"rows":[1]}', {}, [{ n: 1, rows: [1] }], /--items rows/],
  ['the same on many lines', 'a', '{\n"n": 1,\n"rows": [\n1]\n}\n', {}, [{ n: 1, rows: [1] }], /--items rows/],
  [
    '--items',
    'a.json',
    '{"x":[{"d":{"r":[0]}}],"s":"]","d":{"r":[1,{"r":[2]}]},"r":[3]}',
    { items: 'd.r' },
    [1, { r: [2] }],
    SILENT,
  ],
  ['--items in pages', 'a.jsonl', '{"r":[1,2]}\n{"r":[]}\n{"r":[3]}\n', { items: 'r' }, [1, 2, 3], SILENT],
  ['a flag that does nothing', 'a.jsonl', '1\n', { sheet: 'x' }, [1], /--sheet does nothing/],
  [
    'joined gzip members',
    'a.csv.gz',
    Buffer.concat(['part,qty\nnut,4\n', 'bolt,9\n'].map((text) => gzipSync(text))),
    {},
    STOCK,
    SILENT,
  ],
])('%s', async (_, name, content, options, values, notes) => {
  expect(await readRows(name, content, options)).toEqual({ values, notes: expect.stringMatching(notes) })
})

test.each([
  ['a.csv', '1,2\n3,4\n', {}, /--no-header/],
  ['a.csv', 'a,b\n1,2\n3\n', {}, /line 3: .*--ragged/],
  ['a.csv', 'a,b\n1,"x\n', {}, /line 2: .*--no-quotes/],
  ['a.csv', 'id,t\n1,"a \\"b\\", c"\n2,"x"\n', {}, /line 2: .*--escape/],
  ['a.csv', 'a,b\n1,2\n', { textColumns: ['c'] }, /no column "c".*a, b/],
  ['a.csv', '1,2,3\n', { columns: ['a', 'b'] }, /3 cells, but --columns has 2/],
  ['a.json', '{"data":{"rows":[]}}', { items: 'rows' }, /no array at "rows".*data.rows/],
  ['a.png', Buffer.from('89504e470d0a1a0a', 'hex'), {}, /--files/],
  ['a.parquet', 'PAR1\x15 and no more', {}, /cannot be read as Parquet/],
])('%s holding %j is refused with the way past it', async (name, content, options, message) => {
  await expect(readRows(name, content, options)).rejects.toThrow(message)
})

test('a workbook gives what its CSV would, from the sheet that is asked for', async () => {
  const day = { value: new Date('2025-03-04'), format: 'dd/mm/yyyy' }
  const data = [['Stock in May'], [], ['code', 'qty', 'day', 'ok'], ['007', 1.5, day, true], ['12', 'NA', null, false]]
  const book = await writeWorkbook([
    { sheet: 'May', data },
    { sheet: 'June', data: [['n'], [5]] },
  ]).toBuffer()
  expect(await readRows('a.xlsx', book)).toEqual({
    values: table(['code', 'qty', 'day', 'ok'], ['007', 1.5, '2025-03-04', true], ['12', null, '', false]),
    notes: expect.stringMatching(/"May" is read.*--sheet.*row 3 is taken as the header/s),
  })
  for (const sheet of ['June', 2])
    expect(await readRows('book', book, { sheet })).toEqual({ values: [{ n: 5 }], notes: '' })
  const typed = await writeWorkbook([['n'], ['2.5'], [3]]).toBuffer()
  expect(await readRows('a.xlsx', typed)).toEqual({
    values: column('n', '2.5', 3),
    notes: expect.stringContaining('--decimal'),
  })
  expect(await readRows('a.xlsx', typed, { decimal: '.' })).toEqual({ values: column('n', 2.5, 3), notes: '' })
  await expect(readRows('a.xlsx', book, { sheet: 'July' })).rejects.toThrow(/no sheet "July".*"May", "June"/)
})

test("a workbook's durations keep their days, and formulas that were never computed are told of", async () => {
  const lasting = (value) => ({ value, type: Number, format: '[hh]:mm:ss' })
  const data = [
    ['took', 'sum'],
    [lasting(1.25), { type: 'Formula', value: '=A2*2' }],
    [lasting(2.5), 1],
  ]
  expect(await readRows('a.xlsx', await writeWorkbook(data).toBuffer())).toEqual({
    values: table(['took', 'sum'], ['30:00:00', null], ['60:00:00', 1]),
    notes: expect.stringContaining('no saved value'),
  })
})

test("Parquet's decimals lose no digit", async () => {
  const element = { name: 'x', type: 'FIXED_LEN_BYTE_ARRAY', type_length: 9, repetition_type: 'OPTIONAL' }
  const schema = [
    { name: 'root', num_children: 1 },
    { ...element, converted_type: 'DECIMAL', precision: 20, scale: 2 },
  ]
  const columnData = [{ name: 'x', data: [1234567890123456789n, -5n, null] }]
  const file = Buffer.from(parquetWriteBuffer({ columnData, schema }))
  expect((await readRows('a', file)).values).toEqual(column('x', '12345678901234567.89', -0.05, null))
})

test('Parquet keeps its types, across row groups', async () => {
  const columnData = [
    { name: 'id', type: 'INT64', data: [1n, 2n ** 60n, null] },
    { name: 'word', type: 'STRING', data: ['é', '7', ''] },
    { name: 'blob', type: 'BYTE_ARRAY', data: [Uint8Array.of(255), Uint8Array.of(0), null] },
    { name: 'at', type: 'TIMESTAMP', data: [new Date(5), null, null] },
  ]
  const file = Buffer.from(parquetWriteBuffer({ columnData, rowGroupSize: 2 }))
  const values = table(
    ['id', 'word', 'blob', 'at'],
    [1, 'é', Uint8Array.of(255), new Date(5)],
    [2n ** 60n, '7', Uint8Array.of(0), null],
    [null, '', null, null],
  )
  for (const content of [file, gzipSync(file)]) expect(await readRows('data', content)).toEqual({ values, notes: '' })
})

test("a script's notes and errors name options and not flags, and its rows can be read again", async () => {
  const folder = scratch({ 'a.csv': 'x\n1\nNA\n', 'b.jsonl': '{"x":2}', 'c.csv': '1,2\n' })
  const notes = []
  const inputs = rows([join(folder, 'a.csv'), join(folder, 'b.jsonl')], { onNote: (text) => notes.push(text) })
  const all = async (iterable) => {
    const values = []
    for await (const value of iterable) values.push(value)
    return values
  }
  expect([await all(inputs), await all(inputs)]).toEqual([column('x', 1, null, 2), column('x', 1, null, 2)])
  expect(notes[0]).toContain("{ textColumns: ['x'] }")
  await expect(all(rows(join(folder, 'c.csv')))).rejects.toThrow('{ header: false }')
  expect(() => rows('a.csv', { noHeader: true })).toThrow(/noHeader is not known.*header/)
})
