import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratch } from '../../../test/support/processes.ts'
import { findSources } from './imports.ts'

test('the modules that a task imports travel, however they are imported, and no others', () => {
  const imported = {
    'a.py': 'import main, b as bee, os.path; import c',
    'b.py': 'def late():\n    if True: import d',
    'c.py': 'from pkg import (\n  one,  # import unused\n  NAME as other,\n)\nimport \\\n  e',
    'd.py': 'import importlib\nimportlib.import_module("plain.f")',
    'e.py': 'from star import *',
    'pkg/__init__.py': '',
    'pkg/one.py': 'from . import two\nfrom .sub.three import x',
    'pkg/two.py': '',
    'pkg/sub/three.py': 'from ..four import y',
    'pkg/four.py': '',
    'plain/f.py': '',
    'star/__init__.py': '__all__ = ["listed"]',
    'star/listed.py': '',
  }
  const left = { 'unused.py': '', 'secret.py': '', 'two.py': '', 'pkg/five.py': '', 'star/unlisted.py': '', '.env': '' }
  const main = '\ufeffimport a\r\n"""\nimport secret\n"""\nnote = "#; import secret"\nimportant = 1'
  const names = [...findSources(join(scratch({ 'main.py': main, ...imported, ...left }), 'main.py')).keys()]
  expect([names[0], names.slice(1).sort()]).toEqual(['main.py', Object.keys(imported).sort()])
})
