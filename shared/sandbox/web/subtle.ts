/** The symmetric half of Web Crypto, on the noble libraries: digests, HMAC, PBKDF2, HKDF and AES. */
import { cbc, ctr, gcm } from '@noble/ciphers/aes.js'
import { hkdf } from '@noble/hashes/hkdf.js'
import { hmac } from '@noble/hashes/hmac.js'
import { sha1 } from '@noble/hashes/legacy.js'
import { pbkdf2 } from '@noble/hashes/pbkdf2.js'
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js'
import type { CHash } from '@noble/hashes/utils.js'
import { fromBinaryString, sameBytes, toBase64 } from '../../bytes.ts'
import { bytesOf, type Natives } from './platform.ts'

interface Algorithm {
  name: string
  hash?: Named
  length?: number
  iterations?: number
  tagLength?: number
  [bytes: string]: unknown
}
type Named = string | Algorithm

const HASHES = new Map<string, CHash>(
  Object.entries({ 'SHA-1': sha1, 'SHA-256': sha256, 'SHA-384': sha384, 'SHA-512': sha512 }),
)
const KEYED = ['HMAC', 'PBKDF2', 'HKDF', 'AES-GCM', 'AES-CBC', 'AES-CTR']
const secrets = new WeakMap<CryptoKey, Uint8Array>()

export class CryptoKey {
  readonly type = 'secret'
  declare readonly algorithm: Algorithm
  declare readonly extractable: boolean
  declare readonly usages: string[]
}

function unsupported(what: string): DOMException {
  const has = `A task's crypto.subtle has ${[...HASHES.keys(), ...KEYED].join(', ')}.`
  return new DOMException(`${what} is not supported. ${has} For more, use @noble/curves.`, 'NotSupportedError')
}

function normalize(algorithm: Named | undefined): Algorithm {
  const given = typeof algorithm === 'object' ? algorithm : { name: algorithm }
  return { ...given, name: `${given.name}`.toUpperCase() }
}

function hashOf(algorithm: Named | undefined): CHash {
  const { name } = normalize(algorithm)
  const hash = HASHES.get(name)
  if (!hash) throw unsupported(name)
  return hash
}

function secretOf(key: CryptoKey, { name }: Algorithm, usage: string): Uint8Array {
  if (!KEYED.includes(name)) throw unsupported(name)
  const secret = secrets.get(key)
  if (secret && key.algorithm.name === name && key.usages.includes(usage)) return secret
  throw new DOMException(`The key is not for "${usage}" with ${name}.`, 'InvalidAccessError')
}

function keyBytes({ name, length, hash }: Algorithm): number {
  if (!KEYED.includes(name)) throw unsupported(name)
  return length === undefined ? hashOf(hash).blockLen : length / 8
}

function mac(algorithm: Named, key: CryptoKey, data: unknown, usage: string): Uint8Array {
  const secret = secretOf(key, normalize(algorithm), usage)
  return hmac(hashOf(key.algorithm.hash), secret, bytesOf(data))
}

function derive(named: Named, key: CryptoKey, dkLen: number, usage: string): Uint8Array {
  const algorithm = normalize(named)
  const secret = secretOf(key, algorithm, usage)
  const [hash, salt] = [hashOf(algorithm.hash), bytesOf(algorithm.salt)]
  if (algorithm.name === 'HKDF') return hkdf(hash, secret, salt, bytesOf(algorithm.info), dkLen)
  return pbkdf2(hash, secret, salt, { c: Number(algorithm.iterations), dkLen })
}

function crypt(named: Named, key: CryptoKey, data: unknown, way: 'encrypt' | 'decrypt'): ArrayBuffer {
  const algorithm = normalize(named)
  const { name, iv, counter, additionalData, tagLength = 128 } = algorithm
  const secret = secretOf(key, algorithm, way)
  if (tagLength !== 128) throw unsupported(`A tag of ${tagLength} bits`)
  const [start, bytes] = [bytesOf(name === 'AES-CTR' ? counter : iv), bytesOf(data)]
  const extra = additionalData === undefined ? undefined : bytesOf(additionalData)
  try {
    const cipher = name === 'AES-GCM' ? gcm(secret, start, extra) : (name === 'AES-CBC' ? cbc : ctr)(secret, start)
    return own(cipher[way](bytes))
  } catch (error) {
    throw new DOMException(`Cannot ${way}: ${(error as Error).message}`, 'OperationError')
  }
}

function own(bytes: Uint8Array): ArrayBuffer {
  return bytes.slice().buffer
}

export class SubtleCrypto {
  readonly #random: (bytes: number) => Uint8Array
  readonly #nativeHash: Natives['hash']

  constructor(random: (bytes: number) => Uint8Array, nativeHash: Natives['hash']) {
    this.#random = random
    this.#nativeHash = nativeHash
  }

  async digest(algorithm: Named, data: unknown): Promise<ArrayBuffer> {
    const hash = hashOf(algorithm)
    if (!this.#nativeHash) return own(hash(bytesOf(data)))
    const digest = new Uint8Array(hash.outputLen)
    this.#nativeHash(normalize(algorithm).name, bytesOf(data), digest)
    return digest.buffer
  }

  async importKey(
    format: string,
    data: unknown,
    named: Named,
    extractable: boolean,
    usages: string[],
  ): Promise<CryptoKey> {
    const { name, hash } = normalize(named)
    if (!KEYED.includes(name)) throw unsupported(name)
    if (format !== 'raw' && format !== 'jwk') throw unsupported(`The key format "${format}"`)
    const fromJwk = (): string => atob(`${(data as JsonWebKey).k}`.replaceAll('-', '+').replaceAll('_', '/'))
    const secret = format === 'raw' ? bytesOf(data).slice() : fromBinaryString(fromJwk())
    const length = 8 * secret.length
    if (name.startsWith('AES') && ![128, 192, 256].includes(length))
      throw new DOMException(`An AES key has 128, 192 or 256 bits, not ${length}.`, 'DataError')
    const algorithm = { name, length, ...(name === 'HMAC' && { hash: { name: normalize(hash).name } }) }
    const key = Object.assign(new CryptoKey(), { algorithm, extractable, usages: [...usages] })
    secrets.set(key, secret)
    return key
  }

  async exportKey(format: string, key: CryptoKey): Promise<ArrayBuffer | JsonWebKey> {
    const secret = secrets.get(key)
    if (!secret || !key.extractable) throw new DOMException('The key is not extractable.', 'InvalidAccessError')
    if (format === 'raw') return own(secret)
    if (format !== 'jwk') throw unsupported(`The key format "${format}"`)
    const k = toBase64(secret).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
    return { kty: 'oct', k, ext: true, key_ops: [...key.usages] }
  }

  async generateKey(algorithm: Named, extractable: boolean, usages: string[]): Promise<CryptoKey> {
    return this.importKey('raw', this.#random(keyBytes(normalize(algorithm))), algorithm, extractable, usages)
  }

  async deriveBits(algorithm: Named, key: CryptoKey, bits: number): Promise<ArrayBuffer> {
    return own(derive(algorithm, key, bits / 8, 'deriveBits'))
  }

  async deriveKey(
    algorithm: Named,
    key: CryptoKey,
    kind: Named,
    extractable: boolean,
    usages: string[],
  ): Promise<CryptoKey> {
    const secret = derive(algorithm, key, keyBytes(normalize(kind)), 'deriveKey')
    return this.importKey('raw', secret, kind, extractable, usages)
  }

  async sign(algorithm: Named, key: CryptoKey, data: unknown): Promise<ArrayBuffer> {
    return own(mac(algorithm, key, data, 'sign'))
  }

  async verify(algorithm: Named, key: CryptoKey, signature: unknown, data: unknown): Promise<boolean> {
    return sameBytes(mac(algorithm, key, data, 'verify'), bytesOf(signature))
  }

  async encrypt(algorithm: Named, key: CryptoKey, data: unknown): Promise<ArrayBuffer> {
    return crypt(algorithm, key, data, 'encrypt')
  }

  async decrypt(algorithm: Named, key: CryptoKey, data: unknown): Promise<ArrayBuffer> {
    return crypt(algorithm, key, data, 'decrypt')
  }
}
