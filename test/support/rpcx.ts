import { onTestFinished } from 'vitest'

export async function closing(handle) {
  onTestFinished(async () => (await handle).close())
  return handle
}

export function post(url, body, headers = {}) {
  const named = { ServicePath: 'Arith', ServiceMethod: 'Mul', SerializeType: '1', ...headers }
  const isRpcx = (name) => /^[A-Z]\w+$/.test(name) && !['Authorization', 'Origin'].includes(name)
  return fetch(url, {
    method: 'POST',
    body,
    headers: Object.entries(named).flatMap(([name, value]) =>
      value ? [[isRpcx(name) ? `X-RPCX-${name}` : name, value]] : [],
    ),
  })
}
