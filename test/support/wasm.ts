const section = (id, ...bytes) => [id, bytes.length, ...bytes]

/** A module whose one function has `body`. It is exported as `f`, or else runs as the module starts. */
export function moduleWith(body, starts = false) {
  const types = section(1, 2, 0x60, 0, 0, 0x60, 1, 0x7f, 0)
  const use = starts ? section(8, 0) : section(7, 1, 1, 102, 0, 0)
  const code = section(10, 1, body.length + 2, 0, ...body, 0x0b)
  return Uint8Array.from([0, 97, 115, 109, 1, 0, 0, 0, ...types, ...section(3, 1, starts ? 0 : 1), ...use, ...code])
}

const LOOP = [0x03, 0x40, 0x0c, 0, 0x0b]
const WITH_ONE_LESS = [0x20, 0, 0x41, 1, 0x6b, 0x10, 0]

/** Given 100, none of them ends. */
export const ENDLESS = {
  loop: moduleWith(LOOP),
  'start function': moduleWith(LOOP, true),
  recursion: moduleWith([0x20, 0, 0x04, 0x40, ...WITH_ONE_LESS, ...WITH_ONE_LESS, 0x0b]),
}
