import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratch } from '../../test/support/processes.ts'
import { Drafts } from './drafts.ts'

test('a file of a folder that cannot take its name is kept beside it', () => {
  const folder = scratch({ 'a.png/held': '', 'a.kept-1.png': 'earlier' })
  const drafts = new Drafts(folder)
  expect(drafts.publish(join(folder, 'a.png'), 'new')).toMatch(/Cannot replace .*a.png.*kept in .*a.kept-2.png$/)
  expect(drafts.publish(join(folder, 'b.png'), 'next')).toBeUndefined()
  const contents = ['a.kept-1.png', 'a.kept-2.png', 'b.png'].map((name) => readFileSync(join(folder, name), 'utf8'))
  expect(contents).toEqual(['earlier', 'new', 'next'])
})
