import { test } from 'vitest'
import { expectCleanExit } from '../support/exits.ts'

test('a script exits by itself, 50 times running', { repeats: 49 }, expectCleanExit)
