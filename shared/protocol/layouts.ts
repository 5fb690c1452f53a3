/** The schema, in the form in which envelopes use it. */
import type * as v from 'valibot'
import { NOTICES, type NoticeType, REQUESTS, type RequestType } from './messages.ts'

type MessageType = NoticeType | RequestType

/** Where one type of message keeps its fields. */
export interface Layout {
  type: MessageType | 'reply'
  code: number
  fields: { name: string; schema: v.GenericSchema }[]
  body: v.GenericSchema | undefined
}

export const REPLY_CODE = 0
const FIRST_NOTICE_CODE = 1
const FIRST_REQUEST_CODE = 64

function layoutOf(type: string, code: number, { entries: { body, ...fields } }: { entries: v.ObjectEntries }): Layout {
  return { type, code, body, fields: Object.entries(fields).map(([name, schema]) => ({ name, schema })) } as Layout
}

const layouts = [
  ...Object.entries(NOTICES).map(([type, schema], i) => layoutOf(type, FIRST_NOTICE_CODE + i, schema)),
  ...Object.entries(REQUESTS).map(([type, { params }], i) => layoutOf(type, FIRST_REQUEST_CODE + i, params)),
]

export const BY_CODE = new Map<number, Layout>(layouts.map((layout) => [layout.code, layout]))

export const LAYOUTS = Object.fromEntries(layouts.map((layout) => [layout.type, layout])) as Record<MessageType, Layout>

export const REPLY_LAYOUTS = Object.fromEntries(
  Object.entries(REQUESTS).map(([type, { reply }]) => [type, layoutOf('reply', REPLY_CODE, reply)]),
) as Record<RequestType, Layout>
