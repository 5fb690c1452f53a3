import type { ConnectionOptions } from 'node:tls'
import * as v from 'valibot'
import * as o from '../../shared/options.ts'
import type { Codec } from './codecs.ts'

export const someStrings = o.rule<string[]>(
  'an array of strings',
  (list) => Array.isArray(list) && list.every((item) => typeof item === 'string'),
)

export const aBreaker = o.optionsOf({
  failures: v.optional(o.rule<number>('1 or more', (count) => typeof count === 'number' && count >= 1)),
  openMs: v.optional(o.aDuration),
  handlerErrors: v.optional(o.oneOf('divert', 'count', 'ignore')),
})

const isCodec = ([type, codec]: [string, Partial<Codec>]): boolean =>
  /^(\d|1[0-5])$/.test(type) && typeof codec?.encode === 'function' && typeof codec.decode === 'function'

export const codecEntries = {
  protos: v.optional(someStrings),
  codecs: v.optional(
    o.rule<Record<number, Codec>>(
      '{ encode, decode } by serialize type, from 0 to 15',
      (codecs) => typeof codecs === 'object' && Object.entries(codecs ?? {}).every(isCodec),
    ),
  ),
}

export const serversEntries = {
  basePath: v.optional(o.aString),
  tls: v.optional(o.rule<ConnectionOptions>('an object of TLS options', (tls) => typeof tls === 'object')),
  gzip: v.optional(o.aBoolean),
  connectTimeoutMs: v.optional(o.aDuration, 3000),
  heartbeatMs: v.optional(o.aDuration, 3000),
  idleTimeoutMs: v.optional(o.aDuration, 300_000),
}
