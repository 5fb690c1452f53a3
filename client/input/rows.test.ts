import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { expect, test } from 'vitest'
import { readRows as read } from '../../test/support/rows.ts'

const CLEAN = 'id,name,price,day\n007,José “J” Müller,1234.5,2024-01-02\n12,"Zoë, ""Z""\nsecond",-0.25,2024-03-14\n'
const GERMAN = 'id;name;price;day\n007;José “J” Müller;1.234,5;2024-01-02\n12;"Zoë, ""Z""\nsecond";-0,25;2024-03-14\n'
const ROWS = [
  { id: '007', name: 'José “J” Müller', price: 1234.5, day: '2024-01-02' },
  { id: '12', name: 'Zoë, "Z"\nsecond', price: -0.25, day: '2024-03-14' },
]

const SAVED_AS = {
  'UTF-8': (text) => text,
  'UTF-8 with a mark': (text) => `\ufeff${text}`,
  'UTF-16 with a mark': (text) => iconv.encode(text, 'utf-16le', { addBOM: true }),
  'big-endian UTF-16': (text) => iconv.encode(text, 'utf-16be', { addBOM: true }),
  'UTF-16 without a mark': (text) => iconv.encode(text, 'utf-16le'),
  'Windows-1252': (text) => iconv.encode(text, 'windows-1252'),
  gzip: (text) => gzipSync(text),
  'CR LF': (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'no last line end': (text) => text.trimEnd(),
  'blank lines around it': (text) => `\n${text}\n  \n`,
}

test.each(Object.keys(SAVED_AS))('every format reads the same when saved as %s', async (way) => {
  const files = {
    'a.csv': [CLEAN, ROWS],
    'b.csv': [GERMAN, ROWS],
    'a.tsv': [GERMAN.replaceAll(';', '\t'), ROWS],
    'a.jsonl': [`${ROWS.map((row) => JSON.stringify(row)).join('\n')}\n`, ROWS],
    'a.json': [`${JSON.stringify(ROWS, null, 2)}\n`, ROWS],
    'words.txt': ['café, au lait\nthé, vert\n', ['café, au lait', 'thé, vert']],
    numbers: ['1\n2.5\n-3e2\n', [1, 2.5, -300]],
  }
  for (const [name, [text, values]] of Object.entries(files)) {
    expect((await read(name, SAVED_AS[way](text))).values, name).toEqual(values)
  }
})

test.each([
  ['a title', `Sales "2024\n${CLEAN}`],
  ['a padded title and a blank row', `Sales,,,\n,,,\n${CLEAN}`],
  ['notes that hold the delimiter', `Sales, spring\nExported,today\n\n${CLEAN}`],
  ["Excel's sep line", `sep=;\n${GERMAN}`],
  ['blank rows within', CLEAN.replace('\n12', '\n\n,,,\n12')],
  ['spaces around cells', CLEAN.replace('id,name', ' id , name').replace(',1234.5', ', 1234.5 ')],
  ['a stray delimiter on each line', CLEAN.replace(/(day|\d)\n/g, '$1,\n')],
])('a table with %s gives the same rows', async (_, text) => {
  expect((await read('a.csv', text)).values).toEqual(ROWS)
})

test.each([
  [
    'a.csv',
    'Report;2024\n\nname;n\na;1\nb;2\n',
    {},
    [
      { name: 'a', n: 1 },
      { name: 'b', n: 2 },
    ],
  ],
  ['a.csv', '# items,w\n1,x\n', {}, [{ '# items': 1, w: 'x' }]],
  ['data', '1\n{"a":1}\n', {}, [1, { a: 1 }]],
  ['a.txt', 'a, b\nx, 5\n', { headerLine: 1 }, [{ a: 'x', b: 5 }]],
  ['a.csv', 'n\n1\n2\n', {}, [{ n: 1 }, { n: 2 }]],
  ['a.csv', 'n\n1,5\n2,25\n', {}, [{ n: 1.5 }, { n: 2.25 }]],
  ['a.csv', 'Report\n\nn\n1\n', {}, [{ n: 1 }]],
  [
    'a.csv',
    'a,b\n1,\n,x\n',
    {},
    [
      { a: 1, b: '' },
      { a: null, b: 'x' },
    ],
  ],
  ['a.csv', ',a\n0,5\n', {}, [{ '': 0, a: 5 }]],
  [
    'a.csv',
    'id,tel,ip\n12345678901234567,+4912,192.168.100.200\n',
    {},
    [{ id: '12345678901234567', tel: '+4912', ip: '192.168.100.200' }],
  ],
  ['a.csv', 'a,b\n1,2.50\n', { raw: true }, [{ a: '1', b: '2.50' }]],
  ['a.csv', 'a;b\n1,234;x\n', {}, [{ a: 1.234, b: 'x' }]],
  ['a.csv', 'a;b\n1.234;0,5\n', {}, [{ a: 1234, b: 0.5 }]],
  ['a.csv', 'a,b\n"1,234",x\n', { decimal: '.' }, [{ a: 1234, b: 'x' }]],
  ['a.csv', '2023,2024\n1,2\n', { headerLine: 1 }, [{ 2023: 1, 2024: 2 }]],
  ['a.csv', '__proto__,b\nx,1\n', {}, [JSON.parse('{"__proto__":"x","b":1}')]],
  ['a.csv', iconv.encode('имя,n\nЖанна,1\n', 'windows-1251'), { encoding: 'windows-1251' }, [{ имя: 'Жанна', n: 1 }]],
  ['a.csv', 'a,b\n', { format: 'lines' }, ['a,b']],
  ['a.csv', '', {}, []],
  ['a.txt', '007\n8\n', {}, ['007', '8']],
  ['a.txt', '[info] up\n[warn] down\n', {}, ['[info] up', '[warn] down']],
  ['data', '[1,2]\n[3]\n', {}, [[1, 2], [3]]],
  ['data', '[1,"],\\"",[2]]', {}, [1, '],"', [2]]],
  ['data', 'a,b\n1,x\n', {}, [{ a: 1, b: 'x' }]],
  ['a.json', ' [ ] ', {}, []],
  [
    'a.jsonl',
    '[12345678901234567891,"12345678901234567891",0.12345678901234567]',
    {},
    [[12345678901234567891n, '12345678901234567891', 0.12345678901234566]],
  ],
])('%s holding %j, with %j', async (name, content, options, values) => {
  expect((await read(name, content, options)).values).toEqual(values)
})

test('characters, line ends and items that straddle chunks are whole, and a column is judged by its last row too', async () => {
  const words = Array.from({ length: 60_000 }, (_, i) => `é€😀${'x'.repeat(i % 23)}`)
  expect((await read('a.txt', words.join('\r\n'))).values).toEqual(words)
  expect((await read('a.json', JSON.stringify(words))).values).toEqual(words)
  const { values } = await read('a.csv', `n,w\n${words.map((word, i) => `${i},${word}\n`).join('')}007,last\n`)
  expect([values.length, values[5].n]).toEqual([60_001, '5'])
})

test.each([
  [iconv.encode('a,b\nZoë,1\n', 'windows-1252'), /read as Windows-1252: line 2 has "Zoë"/],
  ['a,b\n1,x\nfew,y\n3,z\n', /"a" stays text, because line 3 has "few"/],
  ['Title\na,b\n1,2\n', /line 2 is taken as the header/],
  ['a,b;c\nx,y;z\n', /split at ";", though "," would fit too/],
  ['a\tb\nx\t1.234\n', /"\." in 1.234 on line 2 is read as a decimal mark/],
  ['a,b\nx,1\nTotal,1\n', /line 3 looks like a row of totals/],
])('a guess is announced: %#', async (content, words) => {
  expect((await read('a.csv', content)).notes).toMatch(words)
})

test.each([
  ['a.csv', 'a,b\n1,2\n3\n4,5\n', /a.csv, line 3: this row has 1 cell, but the header on line 1 has 2/],
  ['a.csv', 'a,b\n1,2,3\n4,5,6\n', /line 2: this row has 3 cells/],
  ['a.csv', 'a,b\n1,2\n3,"open\n5,6\n', /line 3: a quote is opened and never closed/],
  ['a.csv', 'Sales, March\nname,n\na,1\nb,2\n', /line 2: this row looks like a header.*--header-line 2/],
  ['a.csv', '1,2\n3,4\n', /line 1: this row of numbers stands where the header should be/],
  [
    'a.csv',
    'a,b\n"1,234",x\n',
    /line 2: "1,234" in the column "a" may have a decimal mark or a thousands mark.*--decimal/,
  ],
  ['a.csv', 'a;b\n1,5;x\n2.5;y\n', /line 2: .*another decimal mark than "2.5" on line 3/],
  ['a.csv', iconv.encode('a,b\n1,Жанна\n', 'windows-1251'), /line 2: the text is not valid UTF-8.*--encoding/],
  ['a.csv', iconv.encode('a,b\n1,Wałęsa\n', 'windows-1250'), /line 2: .*--encoding/],
  ['a.csv', iconv.encode('a,b\n1,東京都\n', 'shift_jis'), /line 2: .*--encoding/],
  [
    'a.csv',
    Buffer.concat([Buffer.from('a,b\né,1\n'), Buffer.from([0xe9, 44, 50, 10])]),
    /line 3: the text is not valid/,
  ],
  ['a.xlsx', 'PK\x03\x04', /cannot be read as a workbook/],
  ['a.csv.gz', gzipSync('a,b\n1,2\n').subarray(0, 20), /a.csv.gz is cut short/],
  ['a.jsonl', '1\n\n{"a":\n', /a.jsonl, line 3: this is not valid JSON/],
  ['a.json', '[\n1,\n{"a" 2}]', /line 3: this is not valid JSON/],
  ['a.json', '[\n1,\n2', /line 3: the array is never closed/],
  ['a.json', '[1,]', /line 1: a comma has no value/],
  ['a.json', '5', /must hold one array/],
])('%s is refused, with its line and the cause: %#', async (name, content, message) => {
  await expect(read(name, content)).rejects.toThrow(message)
})
