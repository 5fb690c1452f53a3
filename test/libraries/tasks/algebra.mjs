import { derivative, det, evaluate } from 'mathjs'

export default (n) => [
  `${derivative(`x^${n} * sin(x)`, 'x')}`,
  det([
    [n, 2],
    [3, 4],
  ]),
  `${evaluate(`${n} inch to cm`)}`,
]
