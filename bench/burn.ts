/** A fixed amount of arithmetic. A task that watched the clock instead would hide every theft of its core. */
export function burn(steps: number): number {
  let sum = 0
  for (let i = 1; i <= steps; i++) sum += Math.sqrt(i)
  return sum
}

/** How many steps take `ms` on this machine. */
export function stepsFor(ms: number): number {
  const times = Array.from({ length: 9 }, () => {
    const startedMs = performance.now()
    burn(5_000_000)
    return performance.now() - startedMs
  })
  return Math.round((5_000_000 * ms) / Math.min(...times))
}
