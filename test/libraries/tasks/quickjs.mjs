import { getQuickJS } from 'quickjs-emscripten'

export default async (n) => (await getQuickJS()).evalCode(`Array.from({ length: ${n} }, (_, i) => i ** 3).join()`)
