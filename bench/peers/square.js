/**
 * Piscina's task: one number, or a batch of them.
 * @param {number | number[]} x
 * @returns {number | number[]}
 */
export default (x) => (typeof x === 'number' ? x * x : x.map((n) => n * n))
