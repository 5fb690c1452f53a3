import { expect, test } from 'vitest'
import { invocationOf } from './invocation.ts'

test.each([
  ['a b', ['-n'], ['-n', 'a b']],
  [
    ['a', 1],
    ['{}', '-x={}', '{2}'],
    ['a', '1', '-x=a 1', '1'],
  ],
  ['d.e/f.tar.gz', ['{.}', '{/}', '{//}', '{/.}', '{#}'], ['d.e/f.tar', 'f.tar.gz', 'd.e', 'f.tar', '5']],
  ['x', ['{"json": 1}', '{#}'], ['{"json": 1}', '5', 'x']],
  [{ name: '-rf', bytes: 'x' }, [], ['./-rf']],
  [{ id: 7, note: null }, ['--id={id}', '{note}'], ['--id=7', '']],
])('%j with %j gives its arguments', (input, template, args) => {
  expect(invocationOf(input, 4, template).args).toEqual(args)
})

test.each([
  [{ id: 7 }, /name its columns.*\{id}/],
  [[{}], /Object is no argument/],
  [{ name: '../x', bytes: '' }, /a name such as/],
  [{ stdin: 5 }, /bytes or strings/],
])('%j is refused', (input, message) => {
  expect(() => invocationOf(input, 0, [])).toThrow(message)
})
