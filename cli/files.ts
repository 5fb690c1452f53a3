import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ManyhandsError, messageOf } from '../shared/errors.ts'

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
  ENOSPC: 'the disk is full',
}

export function fileError(verb: 'read' | 'write', path: string, cause: unknown): ManyhandsError {
  const { code = '' } = cause as NodeJS.ErrnoException
  const message = `Cannot ${verb} ${path}: ${CAUSES[code] ?? messageOf(cause)}.`
  return new ManyhandsError(code === 'ENOSPC' ? 'store' : 'invalid-argument', message, { cause })
}

export function removeAtExit(path: string): string {
  process.once('exit', () => rmSync(path, { recursive: true, force: true }))
  return path
}

export function temporaryFolder(): string {
  return removeAtExit(mkdtempSync(join(tmpdir(), 'manyhands-')))
}
