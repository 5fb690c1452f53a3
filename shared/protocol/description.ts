/**
 * Writes a session description afresh from the few fields that a data channel needs, so that the native parser reads
 * only text of ours, and exactly one fingerprint. Candidates are among what is left behind: an address that a stranger
 * merely names could be anything on the reader's own network. With `pin`, only that fingerprint is accepted.
 */
export function rewriteDescription(type: 'offer' | 'answer', sdp: string, pin?: string): string | undefined {
  const lines = [
    /^a=fingerprint:sha-256 [\dA-Fa-f]{2}(:[\dA-Fa-f]{2}){31}$/m,
    /^a=ice-ufrag:[\w+/-]{4,256}$/m,
    /^a=ice-pwd:[\w+/-]{22,256}$/m,
    /^a=mid:[\w-]{1,32}$/m,
    type === 'offer' ? /^a=setup:actpass$/m : /^a=setup:(active|passive)$/m,
  ].map((pattern) => pattern.exec(type === 'offer' ? `${sdp}\na=setup:actpass` : sdp)?.[0])
  if (lines.includes(undefined) || (pin !== undefined && pinOf(lines[0]?.split(' ')[1] ?? '') !== pin)) return undefined
  const session = ['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 't=0 0']
  const media = ['m=application 9 UDP/DTLS/SCTP webrtc-datachannel', 'c=IN IP4 0.0.0.0']
  return [...session, ...media, ...lines, 'a=sctp-port:5000', 'a=max-message-size:262144', ''].join('\r\n')
}

/** A certificate's SHA-256 fingerprint, as a join link holds it. */
export function pinOf(fingerprint: string): string {
  return fingerprint.replaceAll(':', '').toLowerCase()
}
