import initSqlJs from 'sql.js'

export interface Report {
  station: number
  rides: number
  medianMinutes: number
}

// This runs once in each slot. The library finds its own WebAssembly, and the database is the attached file.
const SQL = await initSqlJs()
const db = new SQL.Database(new Uint8Array(await (await fetch('rides.db')).arrayBuffer()))

export default function report(station: number): Report {
  const statement = db.prepare(`
    WITH ranked AS (
      SELECT minutes, row_number() OVER (ORDER BY minutes) AS place, count(*) OVER () AS rides FROM rides WHERE start = ?
    )
    SELECT rides, minutes AS medianMinutes FROM ranked WHERE place = (rides + 1) / 2`)
  const row = statement.getAsObject([station])
  statement.free()
  return { station, ...row } as Report
}
