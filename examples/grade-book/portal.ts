// A small portal, which requires grading: GET / lists the averages, and POST /?student=…&score=… adds a score.
// npx tsx examples/grade-book/portal.ts '<dashboard link>' [port]
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { registerNode, ServiceError } from 'manyhands'
import type { Grading } from './grading.ts'

const node = await registerNode(process.argv[2] ?? '', {
  slots: 0,
  name: 'portal',
  requires: ['Grading'],
  onRequired: (_, nodes) =>
    console.log(nodes.length > 0 ? 'The portal is open.' : 'The portal is waiting for grading.'),
})
const grading = node.service<Grading>('Grading')

const portal = createServer(async ({ method, url = '' }, response) => {
  const query = new URLSearchParams(url.split('?')[1])
  response.setHeader('Content-Type', 'text/plain')
  try {
    if (!node.required.Grading?.length) throw new Error('Grading is not up yet.')
    if (method === 'POST') await grading.Add({ student: query.get('student') ?? '', score: Number(query.get('score')) })
    response.end((await grading.Averages()).map(({ student, average }) => `${student}: ${average}\n`).join(''))
  } catch (error) {
    response.writeHead(error instanceof ServiceError ? 400 : 503).end(`${(error as Error).message}\n`)
  }
})
portal.listen(Number(process.argv[3] ?? 3002), '127.0.0.1', () => {
  console.log(`The portal is at http://127.0.0.1:${(portal.address() as AddressInfo).port}/`)
})
