// Counts the primes in a block of numbers, with one GPU thread for each.
// @ts-nocheck
const BLOCK = 65_536

const device = await (await navigator.gpu.requestAdapter()).requestDevice()
const module = device.createShaderModule({
  code: `
    @group(0) @binding(0) var<uniform> first: u32;
    @group(0) @binding(1) var<storage, read_write> count: atomic<u32>;

    @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {
      let n = first + id.x;
      for (var divisor = 2u; divisor * divisor <= n; divisor++) {
        if (n % divisor == 0) { return; }
      }
      if (n > 1) { atomicAdd(&count, 1); }
    }`,
})
const pipeline = device.createComputePipeline({ layout: 'auto', compute: { module } })

export default async function countPrimes(first) {
  const { UNIFORM, STORAGE, COPY_SRC, COPY_DST, MAP_READ } = GPUBufferUsage
  const [start, count, copy] = [UNIFORM | COPY_DST, STORAGE | COPY_SRC, MAP_READ | COPY_DST].map((usage) =>
    device.createBuffer({ size: 4, usage }),
  )
  device.queue.writeBuffer(start, 0, Uint32Array.of(first))
  const entries = [start, count].map((buffer, binding) => ({ binding, resource: { buffer } }))
  const commands = device.createCommandEncoder()
  const pass = commands.beginComputePass()
  pass.setPipeline(pipeline)
  pass.setBindGroup(0, device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries }))
  pass.dispatchWorkgroups(BLOCK / 64)
  pass.end()
  commands.copyBufferToBuffer(count, 0, copy, 0, 4)
  device.queue.submit([commands.finish()])
  await copy.mapAsync(GPUMapMode.READ)
  const [primes] = new Uint32Array(copy.getMappedRange())
  for (const buffer of [start, count, copy]) buffer.destroy()
  return primes
}
