/** The checks on a file name that a result gives, and so a stranger may have chosen. They are the same on every system. */
const DEVICE = /^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]|conin\$|conout\$) *(\.|$)/i
/** A repository's hooks would run, also under its short name on Windows. The other is where drafts are kept. */
const GUARDED = /^(\.git|git~\d|\.manyhands-partial)$/i
const MOST_STEP_BYTES = 255
const MOST_CHARS = 1024

/** Why the name cannot be used, if it cannot. */
export function faultOfName(name: string): string | undefined {
  if (name.length > MOST_CHARS) return 'is too long'
  if (/^([/\\]|[a-z]:)/i.test(name) || name.split(/[/\\]/).includes('..')) return 'leaves the folder'
  if (/[\p{Cc}\p{Surrogate}\u202a-\u202e\u2066-\u2069]/u.test(name)) return 'has a control character'
  for (const step of name.split('/')) {
    if (step === '' || step === '.') return 'is not the name of a file'
    if (DEVICE.test(step) || /[<>:"|?*\\]|[. ]$/.test(step)) return 'is reserved on Windows'
    if (GUARDED.test(step)) return `is reserved, for its "${step}"`
    if (Buffer.byteLength(step) > MOST_STEP_BYTES) return 'is too long'
  }
  return undefined
}

/** Names with the same key are one file on Windows or a Mac. */
export function portableKey(name: string): string {
  return name.normalize('NFC').toLowerCase()
}
