import { type Finding, format, isMet } from './harness.ts'

const [LABELS, PLOT, LINE] = [520, 330, 22]
/** The axis is logarithmic, from 0.01 to 10,000. */
const x = (ratio: number): number =>
  Math.round(LABELS + (PLOT * (Math.min(Math.max(Math.log10(ratio), -2), 4) + 2)) / 6)

/** An SVG with a bar from 1 to each ratio, and a tick at its target. */
export function drawChart(findings: Finding[]): string {
  const [width, height] = [LABELS + PLOT + 40, LINE * (findings.length + 2)]
  const axis = [0.01, 0.1, 1, 10, 100, 1000].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${LINE}V${height - LINE}" stroke="#ddd"/><text x="${x(ratio)}" y="15" text-anchor="middle">${ratio}×</text>`,
  )
  const bars = findings.map((finding, i) => {
    const { label, ratio, target } = finding
    const y = LINE * (i + 1.5)
    const colour = !target ? '#888' : isMet(finding) ? '#0b6e5f' : '#c2410c'
    const goal = target && x(Object.values(target)[0] ?? 1)
    return `<text x="${LABELS - 8}" y="${y + 4}" text-anchor="end">${label.replaceAll('`', '')}</text>
<path d="M${x(1)} ${y}H${x(ratio)}" stroke="${colour}" stroke-width="12"/>${goal ? `<path d="M${goal} ${y - 8}v16" stroke="#000"/>` : ''}
<text x="${Math.max(x(1), x(ratio), goal ?? 0) + 6}" y="${y + 4}" fill="${colour}">${format(ratio)}</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12">
<title>Each benchmark's ratio</title><rect width="100%" height="100%" fill="#fff"/>
${[...axis, ...bars].join('\n')}
<text x="${width - 8}" y="${height - 6}" text-anchor="end">A tick is the target. Green meets it, orange misses it, and grey has none.</text>
</svg>
`
}
