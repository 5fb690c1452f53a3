import sodium from 'libsodium-wrappers'

await sodium.ready

export default (n) => {
  const { publicKey, privateKey } = sodium.crypto_box_keypair()
  const sealed = sodium.crypto_box_seal(`letter ${n}`, publicKey)
  return [
    sodium.crypto_box_seal_open(sealed, publicKey, privateKey, 'text'),
    sodium.crypto_generichash(16, `${n}`, null, 'hex'),
  ]
}
