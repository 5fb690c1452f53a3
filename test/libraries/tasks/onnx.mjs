import { InferenceSession, Tensor } from 'onnxruntime-web'

// The protobuf of a graph with one node, c = Mul(a, a), over three floats.
const field = (number, ...parts) => {
  const body = parts.flatMap((part) => (typeof part === 'string' ? [...new TextEncoder().encode(part)] : part))
  return [8 * number + 2, body.length, ...body]
}
const floats = (name) => [field(1, name), field(2, field(1, [8, 1], field(2, field(1, [8, 3]))))]
const node = field(1, field(1, 'a'), field(1, 'a'), field(2, 'c'), field(4, 'Mul'))
const graph = field(7, node, field(2, 'square'), field(11, ...floats('a')), field(12, ...floats('c')))
const session = await InferenceSession.create(Uint8Array.from([8, 8, ...graph, ...field(8, [16, 13])]))

export default async (n) => (await session.run({ a: new Tensor('float32', [n, 0.5, -3], [3]) })).c.data
