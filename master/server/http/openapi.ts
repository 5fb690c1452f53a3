/** A route of the REST API, and the OpenAPI document that a table of them gives. */
import { toJsonSchema } from '@valibot/to-json-schema'
import type { Context } from 'hono'
import * as v from 'valibot'
import * as r from '../../../shared/protocol/records.ts'
import type { Env } from './context.ts'

export interface Route {
  method: 'get' | 'post' | 'delete'
  path: string
  summary: string
  body?: v.GenericSchema
  query?: v.GenericSchema & { entries: v.ObjectEntries }
  /** The status of success, and its content: a JSON schema, or a media type. */
  gives: [status: number, content?: v.GenericSchema | string]
  /** The handler checks the token itself, so that `auth` can let others in. */
  guests?: true
  answer(c: Context<Env>, parts: { id: string; query: Record<string, string | undefined> }): Promise<Response>
}

const problem = v.object({
  error: v.object({ ...r.errorRecord.entries, name: v.optional(v.string()), fields: v.optional(v.unknown()) }),
})

export function openApi(table: Route[]): object {
  const schemaOf = (schema: v.GenericSchema): object => ({
    ...toJsonSchema(schema, { errorMode: 'ignore', target: 'draft-2020-12' }),
    $schema: undefined,
  })
  const content = (of: v.GenericSchema | string): object =>
    typeof of === 'string' ? { [of]: {} } : { 'application/json': { schema: schemaOf(of) } }
  const paths: Record<string, object> = {}
  for (const { method, path, summary, body, query, gives } of table) {
    const name = `/v1${path.replace(':id', '{id}')}`
    const inPath = path.includes(':id') ? [{ name: 'id', in: 'path', required: true, schema: { type: 'string' } }] : []
    const inQuery = Object.entries(query?.entries ?? {}).map(([key, schema]) => ({
      name: key,
      in: 'query',
      schema: schemaOf(schema),
    }))
    const responses = {
      [gives[0]]: { description: 'Done', content: gives[1] && content(gives[1]) },
      default: { description: 'Failed', content: content(problem) },
    }
    paths[name] = {
      ...paths[name],
      [method]: {
        summary,
        parameters: [...inPath, ...inQuery],
        requestBody: body && { content: content(body) },
        responses,
      },
    }
  }
  const components = { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } }
  return { openapi: '3.1.0', info: { title: 'manyhands', version: '1' }, security: [{ token: [] }], components, paths }
}
