import { nanoid } from 'nanoid'
import { isValid, ulid } from 'ulid'
import { v3, v4, v7, version } from 'uuid'

export default (n) => [
  v3(`https://example.org/${n}`, v3.URL),
  [version(v4()), version(v7()), isValid(ulid())],
  new Set(Array.from({ length: 100 }, () => nanoid())).size,
]
