/** Small helps for the files on a script's own disk. */
import { join, sep } from 'node:path'
import { ManyhandsError, messageOf } from '../shared/errors.ts'

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a file stands where a folder should be',
  ELOOP: 'its links go in a circle',
  ENAMETOOLONG: 'the name is too long',
  EACCES: 'permission is denied',
  EPERM: 'it is protected, or another program has it open',
  EBUSY: 'another program has it open',
  ENOSPC: 'the disk is full',
}

/** Why the file system refused, in plain words. */
export function causeOf(error: unknown): string {
  return CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error)
}

export function fileError(verb: 'read' | 'write', path: string, cause: unknown): ManyhandsError {
  const { code } = cause as NodeJS.ErrnoException
  const message = `Cannot ${verb} ${path}: ${causeOf(cause)}.`
  return new ManyhandsError(code === 'ENOSPC' ? 'store' : 'invalid-argument', message, { cause })
}

export function isWithin(folder: string, path: string): boolean {
  return path.startsWith(join(folder, sep))
}
