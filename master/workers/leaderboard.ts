import type { Reply } from '../../shared/protocol/messages.ts'
import type { Store, VolunteerRecord } from '../store/store.ts'

const PLACES = 10
const FRESH_MS = 1000

/** Credit, as volunteers see it. The leaders are read from the store once a second at most, however many ask. */
export class Leaderboard {
  readonly #store: Store
  #leaders: Promise<VolunteerRecord[]> | undefined
  #readMs = 0

  constructor(store: Store) {
    this.#store = store
  }

  async standing(volunteer: string): Promise<Pick<Reply<'standing'>, 'credit' | 'workMs' | 'leaders'>> {
    if (!this.#leaders || Date.now() - this.#readMs >= FRESH_MS) {
      this.#readMs = Date.now()
      this.#leaders = this.#store.topVolunteers(PLACES)
    }
    const [leaders, own] = await Promise.all([this.#leaders, this.#store.findVolunteer(volunteer)])
    const current = leaders.map((leader) => (leader.id === volunteer && own ? own : leader))
    return {
      credit: own?.credit ?? 0,
      workMs: own?.workMs ?? 0,
      leaders: current
        .map(({ id, name, credit, workMs }) => ({ name, credit, workMs, you: id === volunteer }))
        .sort((a, b) => b.workMs - a.workMs || b.credit - a.credit),
    }
  }
}
