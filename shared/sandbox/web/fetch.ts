import { Headers } from 'headers-polyfill'
import { Blob, File } from './blob.ts'
import { Request, Response } from './body.ts'
import { type Part, tagged } from './platform.ts'
import { FileReader, FileReaderSync, xmlHttpRequest } from './readers.ts'
import { Resources } from './resources.ts'

export default (({ files, objectUrls }) => {
  const resources = new Resources(files, objectUrls)
  const fetch = async (input: unknown, init?: RequestInit): Promise<Response> => {
    const { url, method, signal } = new Request(input, init ?? {})
    signal?.throwIfAborted()
    const { content, type, size } = resources.open(url)
    if (method !== 'GET' && method !== 'HEAD') throw new TypeError(`A task's files can only be read: ${method} ${url}.`)
    const headers = { 'content-type': type, 'content-length': `${size}` }
    const response = new Response(method === 'GET' ? content : null, { statusText: 'OK', headers })
    return Object.assign(response, { url, type: 'basic' })
  }
  const XMLHttpRequest = xmlHttpRequest((href) => resources.open(href))
  return { fetch, Headers, ...tagged({ Request, Response, Blob, File, FileReader, FileReaderSync, XMLHttpRequest }) }
}) satisfies Part
