/** Named locks with leases. A `holder` is a random name that one attempt uses, and no other. */
export interface Locks {
  /** Returns a fencing number, higher than any before it, or nothing if another holds the lock. */
  acquire(name: string, holder: string, leaseMs: number): Promise<number | undefined>
  /** Returns whether `holder` still had the lock. */
  renew(name: string, holder: string, leaseMs: number): Promise<boolean>
  /** Does nothing unless `holder` has the lock. */
  release(name: string, holder: string): Promise<void>
  close(): Promise<void>
}
