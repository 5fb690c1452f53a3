/**
 * The service that every system answers.
 * @param {{ A: number, B: number }} args
 * @returns {{ C: number }}
 */
export const Mul = ({ A, B }) => ({ C: A * B })
