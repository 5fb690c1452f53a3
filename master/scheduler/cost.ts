/** What recent inputs have cost. Older batches fade, so the estimate follows a job whose inputs change. */
export class Cost {
  #ms = 0
  /** The weight of evidence behind the estimate, in inputs. */
  inputs = 0

  add(inputs: number, ms: number): void {
    this.inputs = this.inputs * 0.7 + inputs
    this.#ms = this.#ms * 0.7 + ms
  }

  get eachMs(): number | undefined {
    return this.inputs > 0 ? Math.max(this.#ms / this.inputs, 1e-5) : undefined
  }
}
