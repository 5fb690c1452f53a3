import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { createServer as createTlsServer } from 'node:tls'
import type { Hono } from 'hono'
import { rpcxAddress } from '../../interop/gateway.ts'
import { serveGrpc } from '../../interop/grpc.ts'
import { type Admission, plainIp, type Ticket } from '../../interop/listening/admission.ts'
import { listenError } from '../../interop/listening/host.ts'
import { readPem } from '../../interop/listening/http-server.ts'
import type { TlsOptions } from '../../interop/listening/tls.ts'
import type { Entry } from '../../interop/registry/backend.ts'
import { MASTERS } from '../../interop/registry/backend.ts'
import { Registry } from '../../interop/registry/registry.ts'
import { type Codec, Codecs } from '../../interop/rpcx/codecs.ts'
import { answerHttp } from '../../interop/rpcx/http.ts'
import { Protos } from '../../interop/rpcx/protos.ts'
import type { RawHandler } from '../../interop/rpcx/raw-call.ts'
import { serveStream } from '../../interop/rpcx/serve-stream.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { Cancellation } from '../../shared/signals.ts'
import { sleep } from '../../shared/time.ts'
import type { Backend } from './backend.ts'
import type { Env } from './http/context.ts'
import { restApp } from './http/rest.ts'
import { rawCallHandler } from './raw-calls.ts'

export interface InteropOptions {
  host: string
  tls?: TlsOptions | undefined
  rpcxPort?: number | undefined
  grpcPort?: number | undefined
  protos?: string[] | undefined
  codecs?: Record<number, Codec> | undefined
  registry?: string | undefined
  basePath?: string | undefined
}

/** Serves a master over other systems' protocols: rpcx, gRPC, REST and registries. It is loaded when one is first used. */
export class InteropServer {
  readonly rest: Hono<Env>
  rpcxPort: number | undefined
  grpcPort: number | undefined
  readonly #backend: Backend
  readonly #options: InteropOptions
  readonly #protos: Protos | undefined
  readonly #handler: RawHandler
  readonly #closing = new Cancellation()
  #registry: Registry | undefined

  constructor(backend: Backend, options: InteropOptions) {
    this.#backend = backend
    this.#options = options
    this.#protos = options.protos && new Protos(options.protos)
    this.#handler = rawCallHandler(backend, new Codecs(this.#protos, options.codecs))
    this.rest = restApp(backend, this.#handler)
  }

  answerRpcx(request: Request, ip: string): Promise<Response> {
    return answerHttp(request, ip, this.#handler, 'master')
  }

  serveRpcx(stream: Duplex, ticket: Ticket): void {
    stream.once(
      'close',
      this.#closing.listen(() => stream.end(() => stream.destroy())),
    )
    serveStream(stream, this.#handler, ticket)
  }

  /** Opens the ports and the registry that the options ask for. */
  async open(admission: Admission): Promise<void> {
    const { host, tls, rpcxPort, grpcPort, registry, basePath } = this.#options
    if (rpcxPort !== undefined) this.rpcxPort = await this.#listen(rpcxPort, admission)
    if (grpcPort !== undefined) {
      if (!this.#protos)
        throw new ManyhandsError(
          'invalid-argument',
          'gRPC needs the .proto files of its services. Give them with --proto.',
        )
      const hasService = (name: string): boolean => this.#backend.services.directory.find(name) !== undefined
      const grpc = await serveGrpc({
        host,
        port: grpcPort,
        tls,
        protos: this.#protos,
        handler: this.#handler,
        hasService,
      })
      this.grpcPort = grpc.port
      this.#closing.listen(grpc.close)
    }
    if (registry === undefined) return
    this.#registry = await Registry.open(registry, basePath)
    this.#registry.onTrouble = (error) =>
      this.#backend.log.write({
        event: 'registry',
        level: error ? 'warn' : 'info',
        text: error?.message ?? 'The registry is back.',
      })
    await this.#registry.announce(this.#entries())
    void this.#followServices(this.#registry)
  }

  /** Leaves the registry, so that callers stop coming. */
  async withdraw(): Promise<void> {
    const registry = this.#registry
    this.#registry = undefined
    await registry?.close()
  }

  async close(): Promise<void> {
    await this.withdraw()
    this.#closing.abort()
  }

  async #listen(port: number, admission: Admission): Promise<number> {
    const { host, tls } = this.#options
    const accept = (socket: Socket): void => {
      const ticket = admission.admit(plainIp(socket.remoteAddress ?? ''))
      if (ticket instanceof ManyhandsError) socket.destroy()
      else this.serveRpcx(socket.setNoDelay().setKeepAlive(true, 30_000), ticket)
    }
    const secure = tls && { cert: readPem(tls.cert), key: readPem(tls.key), handshakeTimeout: LIMITS.handshakeMs }
    const server: Server = secure
      ? createTlsServer(secure, accept).on('tlsClientError', (_, socket) => socket.destroy())
      : createServer(accept)
    await once(server.listen(port, host), 'listening').catch((error) =>
      Promise.reject(listenError(error, 'TCP', host, port)),
    )
    server.on('error', () => {})
    this.#closing.listen(() => server.close())
    return (server.address() as AddressInfo).port
  }

  /** Addresses and names, and never a secret. */
  #entries(): Entry[] {
    const { url, services } = this.#backend
    const { hostname, port, protocol } = new URL(url)
    const place = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`
    const address =
      this.rpcxPort === undefined ? `${rpcxAddress(url).split('@')[0]}@${place}` : `tcp@${hostname}:${this.rpcxPort}`
    const offered = [...services.directory.names].flatMap((service) => {
      const active = services.directory.find(service)?.list.filter(({ inactive }) => !inactive) ?? []
      const groups = [...new Set(active.flatMap((node) => node.groups))].sort().map((group) => ['group', group])
      // A volunteer's tags are its own to choose, and are not published.
      const meta = new URLSearchParams(
        active.length === 0 ? { state: 'inactive' } : active.some(({ deployment }) => deployment) ? [] : groups,
      )
      return service === MASTERS || /\/\.{0,2}(\/|$)/.test(service) ? [] : [{ service, address, meta: String(meta) }]
    })
    return [{ service: MASTERS, address: `http@${place}`, meta: String(new URLSearchParams({ url })) }, ...offered]
  }

  async #followServices(registry: Registry): Promise<void> {
    const { directory } = this.#backend.services
    for (let announced = ''; this.#registry; await sleep(100, this.#closing)) {
      const { version } = directory
      const entries = this.#entries()
      if (JSON.stringify(entries) !== announced) await registry.announce(entries)
      announced = JSON.stringify(entries)
      await directory.changes.until(() => directory.version !== version, this.#closing).catch(() => {})
    }
  }
}
