import type { Store } from './store.ts'
import { openSqliteStore } from './thread-store.ts'

export const POSTGRES_URL = /^postgres(ql)?:\/\//

/** `onNews` is called when another master has written to a shared store. */
export async function openStore(data: string | undefined, onNews: () => void): Promise<Store> {
  if (data === undefined || !POSTGRES_URL.test(data)) return openSqliteStore(data)
  const [{ PostgresDatabase }, { SqlStore }] = await Promise.all([
    import('./postgres-database.ts'),
    import('./sql-store.ts'),
  ])
  return new SqlStore(Object.assign(await PostgresDatabase.open(data), { onNews }))
}
