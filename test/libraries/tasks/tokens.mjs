import { EncryptJWT, jwtDecrypt, jwtVerify, SignJWT } from 'jose'

const secret = new Uint8Array(32).fill(7)

export default async (n) => {
  const signed = await new SignJWT({ n }).setProtectedHeader({ alg: 'HS256' }).sign(secret)
  const sealed = await new EncryptJWT({ n }).setProtectedHeader({ alg: 'dir', enc: 'A256GCM' }).encrypt(secret)
  return [signed, (await jwtVerify(signed, secret)).payload, (await jwtDecrypt(sealed, secret)).payload]
}
