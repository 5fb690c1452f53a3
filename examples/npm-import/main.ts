// A task that imports an npm package.
// npx tsx examples/npm-import/main.ts
import { registerNode, serveMaster } from 'manyhands'

await using master = await serveMaster({ port: 0 })
await using _worker = await registerNode(master.joinUrl)

const sources = ['let a = 1', 'let a = 1; a++', 'function f() { return 1 }; f()']
console.log(await master.map(sources, new URL('./task.ts', import.meta.url)).results())
