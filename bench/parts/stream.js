/** Streams as many inputs as its first argument says through a job, and checks every result. */
const { registerNode, serveMaster } = await import(new URL('../../dist/index.js', import.meta.url).href)

const total = Number(process.argv[2])
const master = await serveMaster({ port: 0, data: process.argv[3] })
const worker = await registerNode(master.joinUrl, { slots: 2 })
function* numbers() {
  for (let n = 0; n < total; n++) yield n
}
const checked = await master
  .map(numbers(), (/** @type {number} */ x) => x * x)
  .reduce((/** @type {number} */ n, /** @type {number} */ square) => (square === n * n ? n + 1 : Number.NaN), 0)
await worker.close()
await master.close()
if (checked !== total) throw new Error('A result is wrong or missing.')
