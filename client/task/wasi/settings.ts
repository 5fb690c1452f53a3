import { RUNNER_FOLDER } from '../runner/attached.ts'

export const PROGRAM_FILE = `${RUNNER_FOLDER}program.wasm`

/** What compile.ts tells runner.ts. */
export interface ProgramSettings {
  name: string
  /** The arguments of every run, with `{}` for the input. */
  args: string[]
  /** The module, if it is not `PROGRAM_FILE`. */
  base64?: string | undefined
}
