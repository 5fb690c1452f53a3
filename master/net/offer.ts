/**
 * Writes a caller's offer afresh from the few fields that a data channel needs, so that the native parser reads
 * only text of ours. Candidates are among what is left behind: the master never sends to an address that a caller
 * merely names, which could be anything on its own network. It learns the address from the caller's first packet.
 */
export function rewriteOffer(sdp: string): string | undefined {
  const lines = [
    /^a=ice-ufrag:[\w+/-]{4,256}$/m,
    /^a=ice-pwd:[\w+/-]{22,256}$/m,
    /^a=fingerprint:sha-256 [\dA-Fa-f]{2}(:[\dA-Fa-f]{2}){31}$/m,
    /^a=mid:[\w-]{1,32}$/m,
  ].map((pattern) => pattern.exec(sdp)?.[0])
  if (lines.includes(undefined)) return undefined
  const session = ['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 't=0 0']
  const media = ['m=application 9 UDP/DTLS/SCTP webrtc-datachannel', 'c=IN IP4 0.0.0.0']
  return [...session, ...media, ...lines, 'a=setup:actpass', 'a=sctp-port:5000', 'a=max-message-size:262144', ''].join(
    '\r\n',
  )
}
