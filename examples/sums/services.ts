/** Each exported object is a service: manyhands worker <url> --token … --slots 0 --service examples/sums/services.ts */
export const Arith = {
  Sum: (numbers: number[]): number => numbers.reduce((sum, n) => sum + n, 0),
}

export const Palindrom = {
  /** Counts the numbers from `first` to `last`, both included, whose binary digits read the same both ways. */
  Count({ first, last }: { first: number; last: number }): number {
    const digits = Array.from({ length: last - first + 1 }, (_, i) => (first + i).toString(2))
    return digits.filter((text) => text === [...text].reverse().join('')).length
  },
}
