import { LIMITS } from '../shared/limits.ts'
import { isPicture, type Picture } from '../shared/sandbox/preview.ts'
import { RateLimit } from '../shared/time.ts'

const PLACES = 8

/** The latest pictures of this tab's tasks. A new one replaces the oldest, so that no place flickers. */
export class Previews {
  readonly pictures: Picture[] = []
  readonly #rate = new RateLimit(PLACES, PLACES)
  #shown = 0

  /** It comes from a task's realm, and so is checked again. Returns whether it was taken. */
  add(picture: unknown): boolean {
    if (!isPicture(picture) || Math.max(picture.width, picture.height) > LIMITS.previewSide || !this.#rate.take())
      return false
    this.pictures[this.#shown++ % PLACES] = picture
    return true
  }
}
