import * as v from 'valibot'
import { ManyhandsError } from './errors.ts'

/** A check with the words that finish "must be …". */
export function rule<T>(expected: string, holds: (value: unknown) => boolean): v.GenericSchema<T> {
  return v.custom<T>(holds, `must be ${expected}`)
}

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): v.GenericSchema<number> {
  const expected = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`
  return rule(`a whole number${expected}`, (n) => Number.isInteger(n) && (n as number) >= min && (n as number) <= max)
}

export function oneOf<const T extends string>(...choices: T[]): v.GenericSchema<T> {
  return rule(`one of ${choices.map((choice) => `'${choice}'`).join(', ')}`, (value) => choices.includes(value as T))
}

export const aString = rule<string>('a string that is not empty', (value) => typeof value === 'string' && value !== '')
export const aStringOrNumber = rule<string | number>(
  'a number or a string',
  (value) => typeof value === 'string' || typeof value === 'number',
)
export const aBoolean = rule<boolean>('true or false', (value) => typeof value === 'boolean')
export const aNumber = rule<number>('a finite number', Number.isFinite)
export const aDuration = rule<number>('a number of milliseconds above 0', (ms) => typeof ms === 'number' && ms > 0)
export const aSignal = rule<AbortSignal>('an AbortSignal', (value) => value instanceof AbortSignal)
export const someTags = rule<string[]>(
  'an array of up to 32 strings',
  (tags) => Array.isArray(tags) && tags.length <= 32 && tags.every((tag) => typeof tag === 'string'),
)

export function aFunction<T>(): v.GenericSchema<T> {
  return rule('a function', (value) => typeof value === 'function')
}

/** An object of these options and no others, so that a misspelt one is not silently ignored. */
export function optionsOf<E extends v.ObjectEntries>(
  entries: E,
): v.StrictObjectSchema<E, v.ErrorMessage<v.StrictObjectIssue>> {
  return v.strictObject(entries, (issue) => {
    if (issue.expected === 'never') return `is not known. The options are ${Object.keys(entries).join(', ')}`
    return issue.expected === 'Object' ? 'must be an object' : 'is required'
  })
}

/** Checks a caller's options, and fills in the defaults. */
export function checkOptions<S extends v.GenericSchema>(caller: string, schema: S, options: unknown): v.InferOutput<S> {
  const result = v.safeParse(schema, options ?? {}, { abortEarly: true })
  if (result.success) return result.output
  const [issue] = result.issues
  const path = v.getDotPath(issue)
  const got = issue.type === 'custom' && !/token|key/i.test(path ?? '') ? `, not ${issue.received}` : ''
  throw new ManyhandsError(
    'invalid-argument',
    `${caller}: ${path ? `the option ${path}` : 'options'} ${issue.message}${got}.`,
  )
}
