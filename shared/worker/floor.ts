import { Changes } from '../time.ts'

/** Lets one slot run with the others kept out. Where sandboxes die together, only that tells whose input is to blame. */
export class Floor {
  readonly #changes = new Changes()
  #running = 0
  #soloists = 0

  async take<T>(alone: boolean, action: () => Promise<T>): Promise<T> {
    const mayEnter = (): boolean => (alone ? this.#running : this.#soloists) === 0
    if (alone) this.#soloists++
    while (!mayEnter()) await this.#changes.until(mayEnter)
    this.#running++
    try {
      return await action()
    } finally {
      this.#running--
      if (alone) this.#soloists--
      this.#changes.notify()
    }
  }
}
