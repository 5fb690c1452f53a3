import initSqlJs from 'sql.js'

const SQL = await initSqlJs()

export default (n) => {
  const db = new SQL.Database()
  db.run('CREATE TABLE sales (shop TEXT, amount INTEGER)')
  for (let i = 0; i < 50 * n; i++) db.run('INSERT INTO sales VALUES (?, ?)', [`shop ${i % 3}`, i])
  const [{ values }] = db.exec('SELECT shop, sum(amount) FROM sales GROUP BY shop')
  db.close()
  return values
}
