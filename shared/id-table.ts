/**
 * Short-lived entries whose ids count up, such as requests and leases. A Map alone would do, but one whose keys all come
 * and go keeps rebuilding its table, and each cast-off table keeps its entries alive until a full collection. So an
 * entry sits in the slot that its id picks, and in the Map only when that slot is taken.
 */
export class IdTable<Entry extends { readonly id: number }> {
  size = 0
  #slots: (Entry | undefined)[] = []
  readonly #others = new Map<number, Entry>()

  get(id: number): Entry | undefined {
    const entry = this.#slots[this.#slotOf(id)]
    return entry?.id === id ? entry : this.#others.get(id)
  }

  add(entry: Entry): void {
    if (this.size >= this.#slots.length / 2) this.#grow()
    const slot = this.#slotOf(entry.id)
    if (this.#slots[slot]) this.#others.set(entry.id, entry)
    else this.#slots[slot] = entry
    this.size++
  }

  take(id: number): Entry | undefined {
    const entry = this.get(id)
    if (!entry) return undefined
    const slot = this.#slotOf(id)
    if (this.#slots[slot] === entry) this.#slots[slot] = undefined
    else this.#others.delete(id)
    this.size--
    return entry
  }

  /** Oldest first. */
  list(): Entry[] {
    return [...this.#slots, ...this.#others.values()].filter((entry) => entry !== undefined).sort((a, b) => a.id - b.id)
  }

  #slotOf(id: number): number {
    return id & (this.#slots.length - 1)
  }

  #grow(): void {
    const entries = this.list()
    this.#slots = new Array(Math.max(2, this.#slots.length * 4)).fill(undefined)
    this.#others.clear()
    this.size = 0
    for (const entry of entries) this.add(entry)
  }
}
