/** A certificate and its key: each the PEM itself, or the path of its file. */
export interface TlsOptions {
  cert: string | Uint8Array
  key: string | Uint8Array
}
