import initSqlJs from 'sql.js'

const SQL = await initSqlJs()

export default function report(n) {
  const db = new SQL.Database()
  db.run('CREATE TABLE visits (page TEXT, ms INTEGER); BEGIN')
  const insert = db.prepare('INSERT INTO visits VALUES (?, ?)')
  for (let i = 0; i < 3000; i++) insert.run([`page ${i % 50}`, (i * n) % 701])
  const [{ values }] = db.exec(
    'COMMIT; SELECT page, sum(ms) AS total FROM visits GROUP BY page ORDER BY total DESC, page LIMIT 1',
  )
  db.close()
  return values.join()
}
