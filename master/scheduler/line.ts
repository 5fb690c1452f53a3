/** What an item carries so that it can stand in a line. It stands in one at most. */
export interface Place<T> {
  line: object | undefined
  ahead: T | undefined
  behind: T | undefined
}

/**
 * A set in order of arrival, linked through its items. With 100,000 workers every use of a hash table misses the cache,
 * and here there is none.
 */
export class Line<T extends Place<T>> {
  size = 0
  first: T | undefined
  #last: T | undefined

  has(item: T): boolean {
    return item.line === this
  }

  /** Puts it at the end, taking it from wherever it stood. */
  add(item: T): void {
    Line.leave(item)
    item.line = this
    item.ahead = this.#last
    if (this.#last) this.#last.behind = item
    else this.first = item
    this.#last = item
    this.size++
  }

  static leave<T extends Place<T>>(item: T): void {
    const line = item.line as Line<T> | undefined
    if (!line) return
    const { ahead, behind } = item
    if (ahead) ahead.behind = behind
    else line.first = behind
    if (behind) behind.ahead = ahead
    else line.#last = ahead
    item.line = item.ahead = item.behind = undefined
    line.size--
  }

  /** A copy of the first so many, which stays as it is while the line changes. */
  list(most: number = Number.POSITIVE_INFINITY): T[] {
    const items: T[] = []
    for (let item = this.first; item && items.length < most; item = item.behind) items.push(item)
    return items
  }
}
