/** Where a job's results go, one by one and in order. */
export interface Output {
  /** `input` is written beside the result. Returns a promise when the caller should wait for it. */
  write(result: unknown, input?: object): Promise<unknown> | undefined
  /** Only now does a file take its name. */
  finish(): Promise<void>
}

export interface OutputContext {
  /** Writes to stdout. */
  print(text: string): void
  note(text: string): void
  /** The names in the inputs' headers so far, in their order. */
  inputColumns: ReadonlySet<string>
}
