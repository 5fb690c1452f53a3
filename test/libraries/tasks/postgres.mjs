import { PGlite } from '@electric-sql/pglite'

const db = new PGlite()

export default async (n) =>
  (await db.query('SELECT sum(x * x)::int AS total FROM generate_series(1, $1::int) x', [n])).rows
