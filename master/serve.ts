import { Cluster } from '../client/cluster.ts'
import { auth } from '../client/plugins.ts'
import { LOCAL_TICKET } from '../interop/listening/admission.ts'
import { isWildcard, linkHosts } from '../interop/listening/host.ts'
import { openLocks } from '../interop/locks/open.ts'
import { parseAddress } from '../shared/address.ts'
import { randomHex } from '../shared/bytes.ts'
import { ManyhandsError } from '../shared/errors.ts'
import type { Link } from '../shared/links/link.ts'
import { memoryLinks } from '../shared/links/memory-link.ts'
import { checkOptions } from '../shared/options.ts'
import type { StartLocalWorker } from '../shared/worker/worker.ts'
import { Secrets } from './access/secrets.ts'
import { Engine } from './engine.ts'
import { type MasterOptions, masterOptions } from './options.ts'
import { createApp } from './server/http/app.ts'
import type { InteropServer } from './server/interop-server.ts'
import { type PortOptions, Ports } from './server/ports.ts'
import { DEFAULT_STUN, EXPOSURE, Tunnel } from './server/tunnel.ts'
import { loadCertificate } from './server/webrtc/certificate.ts'
import { webRtcObstacle } from './server/webrtc/data-channel.ts'
import { iceSupply } from './server/webrtc/ice.ts'
import { PeerServerClient } from './server/webrtc/peer-server-client.ts'
import { openStore } from './store/open.ts'

/** A master that runs in this process. */
export class Master extends Cluster {
  /** Where it is, with no secret. */
  readonly url: string
  /** The ports that `rpcxPort` and `grpcPort` opened. */
  readonly rpcxPort: number | undefined
  readonly grpcPort: number | undefined
  readonly #engine: Engine
  readonly #secrets: Secrets
  readonly #interop: InteropServer | undefined

  /** @internal */
  constructor(engine: Engine, secrets: Secrets, interop: InteropServer | undefined, release: () => Promise<void>) {
    super(engine, (goodbyes) => goodbyes().then(release), engine.plugins)
    this.url = engine.url
    this.#secrets = secrets
    this.#engine = engine
    this.#interop = interop
    this.rpcxPort = interop?.rpcxPort
    this.grpcPort = interop?.grpcPort
  }

  /** Hands out no more work, waits up to `timeoutMs` for what is running to come in and go out, and closes. */
  async drain(timeoutMs = 10_000): Promise<void> {
    await this.#interop?.withdraw()
    await this.#engine.drain(timeoutMs)
    await this.close()
  }

  /** The operator's secret, for `connect`, the dashboard and the command line. */
  get token(): string {
    return this.#secrets.token
  }

  /** The link to send to volunteers: for a browser, and for `manyhands worker`. */
  get joinUrl(): string {
    return this.#engine.joinUrl()
  }

  /** The join link at this machine's other addresses, for a master that listens on them all. */
  get otherJoinUrls(): string[] {
    return this.#engine.otherUrls.map(this.#engine.joinUrl)
  }

  /** The operator's page. The link holds the token. */
  get dashboardUrl(): string {
    return `${this.url}/dashboard#token=${encodeURIComponent(this.token)}`
  }
}

/** Starts a master in this process. `startLocalWorker` lends it the `slots` of its own machine. */
export async function startMaster(
  options: MasterOptions | undefined,
  startLocalWorker: StartLocalWorker,
): Promise<Master> {
  const checked = checkOptions('serveMaster', masterOptions, options)
  const { host, tls, publicIp, signalling, embed, coordination, events, title, description = '' } = checked
  if (checked.share && (signalling ?? checked.publicUrl))
    throw new ManyhandsError(
      'invalid-argument',
      'share gives the master its address. Leave out publicUrl and signalling.',
    )
  if (embed.length > 0 && signalling)
    throw new ManyhandsError(
      'invalid-argument',
      'embed needs a master that serves its own pages. Leave out signalling.',
    )
  const publicUrl = checked.publicUrl === undefined ? undefined : parseAddress(checked.publicUrl).base
  const plugins = checked.auth ? [auth(checked.auth), ...checked.plugins] : checked.plugins
  const iceServers = iceSupply(checked.iceServers, checked.turnSecret)
  const tunnelIceServers = checked.iceServers.length > 0 ? iceServers : iceSupply([DEFAULT_STUN], undefined)
  let onNews = (): void => {}
  const store = await openStore(checked.data, () => onNews())
  let stop = (): Promise<void> => store.close()
  /** What is closed after the engine, which needs it while it closes. */
  const parts: { close(): unknown }[] = []
  const release = (): Promise<void> => stop().finally(() => Promise.all(parts.map((part) => part.close())))
  try {
    if (signalling && store.shared)
      throw new ManyhandsError('invalid-argument', 'signalling is for one master. Give it a folder as its data.')
    const locks = coordination === undefined ? undefined : await openLocks(coordination)
    if (locks) parts.push(locks)
    const secrets = await Secrets.load(store, checked)
    const engine = new Engine(store, secrets, { ...checked, project: { title, description }, plugins, locks })
    onNews = () => engine.membership?.notify()
    stop = () => engine.close()
    if (events) {
      const nats = await (await import('./coordination/forwarder.ts')).openForwarder(events, engine, store)
      parts.push(nats)
      engine.lead('nats', nats.forward)
    }
    await engine.start()

    let loaded: Promise<InteropServer> | undefined
    const interop = (): Promise<InteropServer> => {
      loaded ??= import('./server/interop-server.ts').then(({ InteropServer }) => new InteropServer(engine, checked))
      return loaded
    }
    const noWebRtc = webRtcObstacle()
    if (noWebRtc && signalling)
      throw new ManyhandsError('invalid-argument', `${noWebRtc} signalling needs it: use share, or another machine.`)
    if (noWebRtc) console.error(`${noWebRtc} Workers will join over WebSocket.`)
    const onLink: PortOptions['onLink'] = (link, ticket) => engine.gate.accept(link, ticket)
    const ports = await Ports.open({
      ...checked,
      publicUrl: signalling ? undefined : publicUrl,
      app: createApp(engine, interop, checked),
      iceServersFor: (secret, isTunnelled) =>
        secrets.acceptsSignallingSecret(secret) ? (isTunnelled ? tunnelIceServers : iceServers)() : [],
      isSibling: (origin) => engine.membership?.origins.has(origin) === true,
      noWebRtc,
      onLink,
      onRpcx: (stream, ticket) => void interop().then((ready) => ready.serveRpcx(stream, ticket)),
    })
    stop = async () => {
      await loaded?.then(
        (ready) => ready.close(),
        () => {},
      )
      await ports.close(() => engine.close())
    }
    const urlAt = (name: string): string => `${tls ? 'https' : 'http'}://${name}:${ports.address.port}`
    const [ownHost, ...otherHosts] = await linkHosts(host)
    const ownUrl = urlAt(ownHost)
    const outsideUrl = publicUrl?.href.slice(0, -1) ?? (publicIp ? urlAt((await linkHosts(publicIp))[0]) : ownUrl)
    engine.url = signalling ? ownUrl : outsideUrl
    if (outsideUrl === ownUrl && !signalling) engine.otherUrls = otherHosts.map(urlAt)
    if (checked.share) parts.push(await share(engine, ports))
    if (signalling) {
      const [certificate, token] = await Promise.all([
        loadCertificate(store),
        store.setting('signalling', randomHex(16)),
      ])
      const acceptsSignallingSecret = (secret: string): boolean => secrets.acceptsSignallingSecret(secret)
      const { admission } = ports
      const peerServer = new PeerServerClient({
        server: new URL(signalling),
        certificate,
        token,
        admission,
        acceptsSignallingSecret,
        iceServers,
        onLink,
      })
      parts.push(peerServer)
      await peerServer.open()
      engine.signalled = { page: outsideUrl, via: signalling, pin: certificate.pin }
    }
    await engine.joinSiblings(checked.peerUrl ?? ownUrl)
    const { rpcxPort, grpcPort, protos, registry } = checked
    if ((rpcxPort ?? grpcPort ?? protos ?? registry) !== undefined) await (await interop()).open(ports.admission)
    if (checked.slots > 0) {
      const open = (): Link => {
        const [near, far] = memoryLinks('local')
        engine.gate.accept(far, LOCAL_TICKET)
        return near
      }
      const secret = await store.setting('local worker', randomHex(32))
      const worker = await startLocalWorker({ slots: checked.slots, token: secrets.token, secret, open })
      const stopMaster = stop
      stop = () => worker.stop().then(stopMaster)
    }
    return new Master(engine, secrets, await loaded, release)
  } catch (error) {
    await release()
    throw error
  }
}

/** Gives the join link a tunnel's address. What its user must know goes to stderr, since the log must not hold the key. */
async function share(engine: Engine, ports: Ports): Promise<Tunnel> {
  const use = (url: string): void => {
    engine.tunnelUrl = url
    ports.tunnelHost = new URL(url).host
  }
  const tunnel = new Tunnel(await ports.openEntrance(), {
    warn: (text) => console.error(text),
    moved: (url) => {
      use(url)
      engine.log.write({ event: 'link-changed', level: 'warn', text: `The join link has moved to ${url}.` })
      console.error(`Send volunteers the new join link: ${engine.joinUrl()}`)
    },
  })
  use(await tunnel.open())
  if (isWildcard(ports.address.address)) engine.otherUrls.unshift(engine.url)
  console.error(EXPOSURE)
  return tunnel
}
