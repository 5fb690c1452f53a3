/** A Cloudflare quick tunnel, through the user's own `cloudflared`. */
import { spawn } from 'node:child_process'
import { createInterface } from 'node:readline'
import { killWithParent } from '../../interop/system/warden.ts'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { onAbort } from '../../shared/signals.ts'
import { clip, plainLine } from '../../shared/text.ts'
import { backoffMs, sleep } from '../../shared/time.ts'

/** For volunteers who come through the tunnel. It is Cloudflare's, so that no further party learns of them. */
export const DEFAULT_STUN = 'stun:stun.cloudflare.com:3478'

export const EXPOSURE = `This master is now on the internet, through Cloudflare, which can read what passes through the tunnel.
Anyone with the address sees its title. Volunteering takes the whole join link, and all else takes the token.
A quick tunnel has no guarantee of service, holds about 200 volunteers, and gets a new address at each start.`

/** `api` is where it asks for a tunnel, and shows in its errors. */
const ADDRESS = /https:\/\/(?!api\.)[a-z\d-]+\.trycloudflare\.com(:\d+)?/
const CONNECTED = /Registered tunnel connection|Connection \S+ registered/
const ADDRESS_MS = 60_000
/** From its address to its first connection. Past this, the address is used all the same. */
const CONNECT_MS = 10_000
/** A tunnel that has lasted this long is replaced without delay. */
const STEADY_MS = 60_000

const INSTALL: Partial<Record<NodeJS.Platform, string>> = {
  darwin: 'Install it with `brew install cloudflared`',
  win32: 'Install it with `winget install --id Cloudflare.cloudflared`, and open a new terminal',
  linux: 'Install the cloudflared package from https://pkg.cloudflare.com',
}

export interface TunnelListener {
  /** The tunnel was lost, and another has taken its place. */
  moved(url: string): void
  warn(text: string): void
}

interface Started {
  url: string
  /** Resolves with its last words. */
  ended: Promise<string>
}

/** Keeps a public HTTPS address leading to `origin`. */
export class Tunnel {
  readonly #origin: string
  readonly #listener: TunnelListener
  readonly #closing = new AbortController()
  #running: Promise<void> | undefined

  constructor(origin: string, listener: TunnelListener) {
    this.#origin = origin
    this.#listener = listener
  }

  /** Resolves with the first address. Only the first start can fail: later ones are tried until one works. */
  async open(): Promise<string> {
    const first = await this.#start()
    this.#running = this.#keepOpen(first)
    return first.url
  }

  async close(): Promise<void> {
    this.#closing.abort()
    await this.#running
  }

  async #keepOpen(first: Started): Promise<void> {
    const { signal } = this.#closing
    let tunnel: Started | undefined = first
    for (let attempt = 0; ; attempt++) {
      const sinceMs = Date.now()
      const words = await tunnel?.ended
      if (signal.aborted) return
      if (tunnel) this.#listener.warn(`The tunnel has ended (${words}), and its link with it. Starting another.`)
      if (Date.now() - sinceMs > STEADY_MS) attempt = 0
      await sleep(backoffMs(attempt), signal)
      if (signal.aborted) return
      tunnel = await this.#start().catch((error) => void (signal.aborted || this.#listener.warn(messageOf(error))))
      if (tunnel && !signal.aborted) this.#listener.moved(tunnel.url)
    }
  }

  #start(): Promise<Started> {
    // Its own process group keeps a terminal's Ctrl-C from it, so that running work can still come in. The whole group
    // is killed, since what is on the PATH may be a wrapper.
    const detached = process.platform !== 'win32'
    const child = spawn('cloudflared', ['tunnel', '--url', this.#origin, '--no-autoupdate'], {
      stdio: ['ignore', 'ignore', 'pipe'],
      detached,
      windowsHide: true,
    })
    const release = child.pid === undefined ? undefined : killWithParent(-child.pid)
    const kill = (): void => {
      try {
        if (child.pid !== undefined) process.kill(detached ? -child.pid : child.pid, 'SIGKILL')
      } catch {
        // It has ended already.
      }
    }
    const unlisten = onAbort(this.#closing.signal, kill)
    let timer = setTimeout(kill, ADDRESS_MS)
    let lastWords = 'it said nothing'
    let isMissing = false
    const ended = new Promise<void>((resolve) => {
      // A child of its own may keep the pipe open, so the last words are waited for only briefly.
      child.on('close', resolve).on('exit', () => setTimeout(resolve, 200))
      child.on('error', (error: NodeJS.ErrnoException) => {
        isMissing = error.code === 'ENOENT'
        lastWords = error.message
        resolve()
      })
    }).then(async () => {
      clearTimeout(timer)
      unlisten()
      kill()
      child.stderr.destroy()
      await release?.()
      return lastWords
    })
    return new Promise((resolve, reject) => {
      let url: string | undefined
      const ready = (): void => {
        clearTimeout(timer)
        if (url) resolve({ url, ended })
      }
      const giveUpWaiting = (): void => {
        this.#listener.warn('The tunnel has not connected yet. If its link does not open, allow outgoing port 7844.')
        ready()
      }
      createInterface({ input: child.stderr }).on('line', (line) => {
        if (line.trim()) lastWords = clip(plainLine(line.trim()), 300)
        if (url) return void (CONNECTED.test(line) && ready())
        url = ADDRESS.exec(line)?.[0]
        if (!url) return
        clearTimeout(timer)
        timer = setTimeout(giveUpWaiting, CONNECT_MS)
      })
      void ended.then((words) => reject(isMissing ? notInstalled() : notOpened(words)))
    })
  }
}

function notInstalled(): ManyhandsError {
  const install = INSTALL[process.platform] ?? 'Get it from https://github.com/cloudflare/cloudflared/releases'
  const message = `--share needs Cloudflare's program cloudflared, which is not on the PATH. ${install}. It needs no account.`
  return new ManyhandsError('invalid-argument', message)
}

function notOpened(words: string): ManyhandsError {
  const remedy = 'Check the connection to the internet, and that ~/.cloudflared has no config.yml, which rules one out.'
  return new ManyhandsError('unreachable', `cloudflared gave no quick tunnel (${words}). ${remedy}`)
}
