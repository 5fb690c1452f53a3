// A task that runs WebAssembly.
// npx tsx examples/wasm/main.ts
import { registerNode, serveMaster } from 'manyhands'

await using master = await serveMaster({ port: 0 })
await using _worker = await registerNode(master.joinUrl)

console.log(await master.map([10, 50, 90], new URL('./task.ts', import.meta.url)).results())
