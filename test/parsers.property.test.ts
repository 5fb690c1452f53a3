/** Every reader of what a user or a stranger supplies, against damage. */
import { readFileSync, writeFileSync } from 'node:fs'
import { join, posix, win32 } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { parquetWriteBuffer } from 'hyparquet-writer'
import { unpack } from 'msgpackr'
import { expect, test } from 'vitest'
import writeXlsx from 'write-excel-file/node'
import { withoutSingleQuotes } from '../cli/flags.ts'
import { faultOfName } from '../cli/output/file-names.ts'
import { JsonSplitter } from '../client/input/json-splitter.ts'
import { findSources } from '../client/task/python/imports.ts'
import { invocationOf } from '../client/task/wasi/invocation.ts'
import { ManyhandsError, rows } from '../index.ts'
import { entryAt, keyOf } from '../interop/registry/backend.ts'
import { readListing, recordsOf } from '../interop/registry/mdns-records.ts'
import { packForGo } from '../interop/rpcx/msgpack.ts'
import { parseServerUrl } from '../interop/server-url.ts'
import { rewriteCandidate } from '../master/server/webrtc/ice.ts'
import { parseAddress } from '../shared/address.ts'
import { withChecks } from '../worker-browser/sandbox/webkit/stoppable.ts'
import { ROOT, scratch } from './support/processes.ts'
import { anyValue, check, damage } from './support/property.ts'
import { ENDLESS } from './support/wasm.ts'

const CSV = 'name,size,when\r\n"a, ""b""",1.5,2020-01-02\r\nc,NA,\r\n"d\ne",-3,x\r\n'
const FILES = {
  'a.csv': CSV,
  'a.tsv': '# note\nx\ty\n1,5\t2\n3,25\t4\n',
  'a.csv.gz': gzipSync(CSV),
  'wide.csv': Buffer.from(`\ufeff${CSV}`, 'utf16le'),
  'a.json': '{"data": [{"a": "]\\"", "b": [1e400, 12345678901234567890]}, null]}',
  'a.jsonl': '{"$bigint": "12"}\n{"$map": [[1, {"$date": "2020-01-01"}]]}\n{"$Uint8Array": "AQI="}\n[NaN]\n',
  'a.parquet': Buffer.from(
    parquetWriteBuffer({
      columnData: [
        { name: 'n', data: [1, 2, null], type: 'INT32' },
        { name: 's', data: ['a', 'b', 'a'] },
      ],
    }),
  ),
  'a.xlsx': await writeXlsx([[{ value: 'n' }], [{ value: 1 }]]).toBuffer(),
}
const spoiled = (text) => damage.map((spoil) => Buffer.from(spoil(Buffer.from(text))).toString())
const words = fc.string({ unit: 'grapheme' })

function refusedOrDone(action, Refusal = ManyhandsError) {
  try {
    action()
  } catch (error) {
    expect(error).toBeInstanceOf(Refusal)
  }
}

test.each(Object.keys(FILES))('a damaged %s is read, or refused by its name', async (name) => {
  const path = join(scratch(), name)
  await check(
    fc.asyncProperty(damage, async (spoil) => {
      writeFileSync(path, spoil(Buffer.from(FILES[name])))
      try {
        for await (const _ of rows(path, { onNote: () => {} }));
      } catch (error) {
        expect([error instanceof ManyhandsError, error.message]).toEqual([true, expect.stringContaining(name)])
      }
    }),
    { slow: true },
  )
})

test('a Parquet page whose header lacks a length is refused, and not read for ever', async () => {
  const path = join(scratch({ 'a.parquet': Buffer.from(FILES['a.parquet']).fill(0, 11, 12) }), 'a.parquet')
  await expect(rows(path)[Symbol.asyncIterator]().next()).rejects.toThrow(/cannot be read as Parquet/)
})

test("a JSON array's items are found wherever its text is cut", () =>
  check(
    fc.property(fc.array(fc.jsonValue()), fc.nat(), fc.nat(2), (items, cut, indent) => {
      const text = JSON.stringify(items, null, indent)
      const splitter = new JsonSplitter({ name: 'a.json' }, undefined)
      const at = cut % text.length
      const found = [text.slice(0, at), text.slice(at)].flatMap((piece) => splitter.push(piece))
      splitter.end()
      expect(found.map((item) => JSON.parse(item.text))).toEqual(JSON.parse(text))
    }),
  ))

test('a name that is let through for an output stays inside its folder', () =>
  check(
    fc.property(fc.string({ unit: fc.constantFrom(...'./\\:a \0C') }), (name) => {
      if (faultOfName(name)) return
      for (const { resolve, sep } of [posix, win32])
        expect(resolve('/out', name).startsWith(resolve('/out') + sep)).toBe(true)
    }),
  ))

test("damaged Python names no file outside the task's folder", async () => {
  const folder = scratch({
    'outside.py': '',
    'in/pkg/__init__.py': "__all__ = ['b']",
    'in/pkg/b.py': 'from ... import outside',
  })
  const source =
    'from . import (a,\n b) # x\nimport pkg.b as c; from pkg import *\nfrom .. import outside\n__import__("pkg")\n"""import d"""'
  await check(
    fc.property(spoiled(source), (text) => {
      writeFileSync(join(folder, 'in/task.py'), text)
      for (const name of findSources(join(folder, 'in/task.py')).keys())
        expect(['task.py', 'pkg/__init__.py', 'pkg/b.py']).toContain(name)
    }),
  )
})

test("any input becomes a program's arguments, or is refused with a TypeError", () =>
  check(
    fc.property(
      fc.oneof(anyValue, fc.dictionary(fc.constantFrom('args', 'stdin', 'files', 'env', 'name', 'bytes'), anyValue)),
      spoiled('{/.}{#}{a}'),
      (input, word) =>
        refusedOrDone(
          () => expect(invocationOf(input, 0, [word]).args.every((arg) => typeof arg === 'string')).toBe(true),
          TypeError,
        ),
    ),
  ))

test('a damaged link, URL or candidate is read or refused', () =>
  check(
    fc.property(
      spoiled(`'https://a.example/x/#key=k&via=https://p.example/&pin=${'0'.repeat(64)}&pass=p'`),
      spoiled('postgres://me:%41%@a:1,[::1]:2/db?sslmode=require'),
      spoiled('candidate:1 1 udp 1 203.0.113.7 50000 typ srflx'),
      (link, url, candidate) => {
        refusedOrDone(() => parseAddress(link))
        refusedOrDone(() => expect(parseServerUrl(url).hosts.join()).not.toContain('@'))
        expect(rewriteCandidate(candidate, '203.0.113.1') ?? 'candidate:1').toMatch(/^candidate:[\w .:]+$/)
      },
    ),
  ))

test('arguments without a leading quote pass through cmd.exe as they are', () =>
  check(
    fc.property(fc.array(words.filter((word) => !word.includes("'"))), (args) => {
      expect([withoutSingleQuotes(args), withoutSingleQuotes(args.flatMap((arg) => `'${arg}'`.split(' ')))]).toEqual([
        args,
        args,
      ])
    }),
  ))

test("a registry's entry is read back from its key, and from its mDNS record", () =>
  check(
    fc.property(
      fc.stringMatching(/^[a-z][\w.]*(\/\w+)?$/),
      fc.constantFrom('tcp@h:1', 'ws@h:1/a', 'unix@/a/b'),
      words,
      (service, address, meta) => {
        const entry = { service, address, meta }
        const { data } = recordsOf(entry, 'me', 1).find(({ type }) => type === 'TXT')
        expect([entryAt('/rpcx', keyOf('/rpcx', entry), meta), readListing(data.join(''))]).toEqual([[entry], [entry]])
      },
    ),
  ))

test('MessagePack that is written for Go reads back as it was', () =>
  check(
    fc.property(
      fc.array(
        fc.oneof(
          fc.double(),
          fc.float(),
          fc.maxSafeInteger(),
          words,
          fc.dictionary(fc.stringMatching(/^[A-Z]\w*$/), fc.double(), { noNullPrototype: true }),
        ),
        { maxLength: 40, size: 'max' },
      ),
      (values) => {
        const asNumbers = (each) =>
          JSON.stringify(each, (_, value) => (['number', 'bigint'].includes(typeof value) ? `${Number(value)}` : value))
        expect(asNumbers(unpack(packForGo(values)))).toBe(asNumbers(values))
      },
    ),
  ))

test('a damaged module that is still valid is valid with its checks', () => {
  const samples = [...Object.values(ENDLESS), readFileSync(join(ROOT, 'examples/wasm/fibonacci.wasm'))]
  const overwrites = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 })
  return check(
    fc.property(fc.constantFrom(...samples), overwrites, (sample, edits) => {
      const bytes = Uint8Array.from(sample)
      for (const [at, byte] of edits) bytes[at % bytes.length] = byte
      if (WebAssembly.validate(bytes)) expect(WebAssembly.validate(withChecks(bytes))).toBe(true)
    }),
  )
})
