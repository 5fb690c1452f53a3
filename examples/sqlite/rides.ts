import { writeFileSync } from 'node:fs'
import initSqlJs from 'sql.js'

export const STATIONS = 200

/** Writes a database of 300,000 made-up rides, the same each time. Stations with low numbers are the busier. */
export async function writeRides(path: string): Promise<void> {
  const db = new (await initSqlJs()).Database()
  db.run(`CREATE TABLE rides AS
    WITH RECURSIVE draws(i, x) AS (SELECT 1, 1 UNION ALL SELECT i + 1, x * 48271 % 2147483647 FROM draws LIMIT 300000)
    SELECT min(x % ${STATIONS}, x / 1000 % (2 * ${STATIONS})) AS start, 3 + x / 7 % 55 AS minutes FROM draws`)
  writeFileSync(path, db.export())
  db.close()
}
