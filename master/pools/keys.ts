/**
 * Pools' keys lie above any that a store gives a job, and far apart. A worker of the first edition knows no rounds, so it
 * gets each as a job of its own, under one of the keys that follow the pool's.
 */
const FIRST_KEY = 2 ** 48
const SPACING = 2 ** 16

export function poolKey(serial: number): number {
  return FIRST_KEY + serial * SPACING
}

export function realmOfRound(key: number, round: number): number {
  return key + 1 + (round % (SPACING - 1))
}

/** A job's own key is returned as it is. */
export function poolOfRealm(key: number): number {
  return key < FIRST_KEY ? key : key - (key % SPACING)
}
