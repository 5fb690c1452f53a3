// Everyday JavaScript: spread, map, filter, split and replace over the lines of a log.
const LINES = Array.from(
  { length: 400 },
  (_, i) => `2026-03-${(i % 28) + 1} GET /items/${i * 37}?page=${i % 9}  ${200 + (i % 3)}`,
)

export default function summarise(n) {
  let totals = {}
  for (let pass = 0; pass < 8; pass++) {
    const rows = LINES.map((line) => line.split(/\s+/))
      .map(([day, method, path, status]) => ({
        day,
        method,
        path: path.replace(/\d+/g, ':id'),
        status: Number(status),
      }))
      .filter(({ status }, i) => status !== 202 && i % 16 !== n)
    const days = [...new Set(rows.map(({ day }) => day))].sort()
    totals = {
      ...totals,
      [pass]: Math.max(...days.map((day) => rows.filter((row) => row.day === day).length)) + rows.length,
    }
  }
  return Object.values(totals).join()
}
