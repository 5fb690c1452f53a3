import { type Address, parseAddress, type Rendezvous, urlOf } from './address.ts'

/** Enough for any network of masters, and a bound on what one of them can make a worker try. */
const MOST_MASTERS = 32

/** The masters that a worker or script may reach: those it was given, and those it has since heard of. */
export class Masters {
  readonly key: string | undefined
  readonly token: string | undefined
  readonly rendezvous: Rendezvous | undefined
  /** Set where they come from a registry. */
  source: { urls(): string[]; close(): Promise<void> } | undefined
  readonly #given: URL[]
  #heard: URL[] = []
  #preferred: string | undefined

  /** One link, or several as an array or between commas. Any of them may carry the secrets. */
  static of(links: string | URL | readonly (string | URL)[]): Masters {
    const list = [links]
      .flat()
      .flatMap((link): (string | URL)[] => (typeof link === 'string' ? link.split(/,(?=https?:\/\/)/) : [link]))
    return new Masters((list.length > 0 ? list : ['']).map(parseAddress))
  }

  /** This one, whatever it says of others. */
  static only(link: string): Masters {
    return Object.assign(Masters.of(link), { hear: () => {} })
  }

  constructor(addresses: Partial<Address>[]) {
    this.#given = addresses.flatMap(({ base }) => base ?? [])
    this.rendezvous = addresses.find(({ rendezvous }) => rendezvous)?.rendezvous
    this.key = addresses.find(({ key }) => key !== undefined)?.key
    this.token = addresses.find(({ token }) => token !== undefined)?.token
  }

  /** In the order to try them: the one that answered last comes first. */
  get bases(): URL[] {
    const all = new Map(
      [...this.#given, ...toBases(this.source?.urls() ?? []), ...this.#heard].map((base) => [base.href, base]),
    )
    return [...all.values()].sort((a, b) => Number(b.href === this.#preferred) - Number(a.href === this.#preferred))
  }

  prefer(base: URL | undefined): void {
    this.#preferred = base?.href
  }

  hear(urls: string[], prefer?: string): void {
    this.#heard = toBases(urls)
    if (prefer) this.prefer(toBases([prefer])[0])
  }
}

/** In a random order, so that those who lose one master spread over the rest. */
function toBases(urls: string[]): URL[] {
  const bases = urls
    .slice(0, MOST_MASTERS)
    .flatMap((url) => (/^https?:\/\//.test(url) && urlOf(url) ? [parseAddress(url).base] : []))
  const first = Math.floor(Math.random() * bases.length)
  return [...bases.slice(first), ...bases.slice(0, first)]
}
