import { unquoted } from '../shared/address.ts'
import { Masters } from '../shared/masters.ts'

/** A master's link, several of them, or the URL of a registry that lists masters. */
export type MasterLink = string | URL | readonly (string | URL)[]

export async function locate(link: MasterLink): Promise<Masters> {
  const text = unquoted(String(link).trim())
  if (!/^(?!https?:)[a-z\d]+:\/\//i.test(text)) return Masters.of(link)
  const [{ Registry }, { MASTERS }] = await Promise.all([
    import('../interop/registry/registry.ts'),
    import('../interop/registry/backend.ts'),
  ])
  const registry = await Registry.open(text)
  const secrets = new URLSearchParams(text.split('#')[1])
  const masters = new Masters([{ key: secrets.get('key') ?? undefined, token: secrets.get('token') ?? undefined }])
  const urls = (): string[] =>
    registry.entries.flatMap(({ service, meta }) => (service === MASTERS && new URLSearchParams(meta).get('url')) || [])
  masters.source = { urls, close: () => registry.close() }
  return masters
}
