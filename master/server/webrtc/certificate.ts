import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto'
import { pinOf } from '../../../shared/protocol/description.ts'
import type { Store } from '../../store/store.ts'

/** The certificate that a master shows in DTLS, and the pin by which its join link names it. */
export interface Certificate {
  cert: string
  key: string
  pin: string
}

/** Made once and kept in the store, so that a join link outlives a restart. */
export async function loadCertificate(store: Store): Promise<Certificate> {
  return JSON.parse(await store.setting('identity', JSON.stringify(selfSignedCertificate())))
}

function der(tag: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts)
  const { length } = body
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff]
  return Buffer.concat([Uint8Array.of(tag, ...size), body])
}

/** The least X.509 certificate that signs itself. WebRTC looks at its fingerprint and at nothing else. */
function selfSignedCertificate(): Certificate {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const sequence = (...parts: Uint8Array[]): Buffer => der(0x30, ...parts)
  const ecdsaWithSha256 = sequence(der(0x06, Buffer.from('2a8648ce3d040302', 'hex')))
  const commonName = der(0x06, Buffer.from('550403', 'hex'))
  const name = sequence(der(0x31, sequence(commonName, der(0x0c, Buffer.from('manyhands')))))
  const validity = sequence(der(0x17, Buffer.from('200101000000Z')), der(0x18, Buffer.from('99991231235959Z')))
  const serial = der(0x02, Uint8Array.of(1))
  const facts = sequence(
    serial,
    ecdsaWithSha256,
    name,
    validity,
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
  )
  const signature = der(0x03, Uint8Array.of(0), sign('sha256', facts, privateKey))
  const certificate = new X509Certificate(sequence(facts, ecdsaWithSha256, signature))
  const key = String(privateKey.export({ type: 'pkcs8', format: 'pem' }))
  return { cert: certificate.toString(), key, pin: pinOf(certificate.fingerprint256) }
}
