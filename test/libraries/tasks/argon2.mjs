import { argon2id, blake3 } from 'hash-wasm'

export default async (n) => [
  await blake3(`input ${n}`),
  await argon2id({
    password: `pw${n}`,
    salt: 'saltsalt',
    parallelism: 1,
    iterations: 2,
    memorySize: 512,
    hashLength: 16,
  }),
]
