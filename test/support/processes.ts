import { execFileSync, spawn } from 'node:child_process'
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { onTestFinished, vi } from 'vitest'
import { Changes } from '../../shared/time.ts'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const CLI = join(ROOT, 'dist/cli/main.js')
export const LIBRARY = pathToFileURL(join(ROOT, 'dist/index.js')).href
const TSX = pathToFileURL(join(ROOT, 'node_modules/tsx/dist/loader.mjs')).href

/** A folder that is removed when the test ends, holding `files`. */
export function scratch(files = {}) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'manyhands-test-')))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}

/** Starts a process that is killed when the test ends. */
export function start(command, args, { input, ...options } = {}) {
  const child = spawn(command, args, { cwd: ROOT, ...options, env: { ...process.env, ...options.env } })
  const changes = new Changes()
  const run = {
    child,
    stdout: '',
    stderr: '',
    status: undefined,
    exited: new Promise((resolve) => {
      child.on('close', (status, signal) => {
        run.status = status ?? signal
        changes.notify()
        resolve(run)
      })
    }),
    /** Resolves with the match once the output has one. */
    async says(pattern) {
      const match = () => pattern.exec(run.stdout + run.stderr)
      await changes.until(() => match() || run.status !== undefined)
      if (!match()) throw new Error(`Ended with ${run.status} before saying ${pattern}:\n${run.stdout}${run.stderr}`)
      return match()
    },
    kill(signal = 'SIGKILL') {
      child.kill(signal)
      return run.exited
    },
  }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      run[stream] += text
      changes.notify()
    })
  }
  child.stdin.on('error', () => {})
  if (input !== undefined) child.stdin.end(input)
  onTestFinished(() => run.kill())
  return run
}

export const node = (args, options) => start(process.execPath, args, options)
export const cli = (args, options) => node([CLI, ...args], options)
export const tsx = (args, options) => node(['--import', TSX, ...args], options)

/** Runs a script that has the built library in scope. */
export function script(source, options) {
  const header = `import { connect, range, registerNode, serveMaster } from '${LIBRARY}'\n`
  return node([join(scratch({ 'script.mjs': header + source }), 'script.mjs')], options)
}

export async function masterProcess(args = [], options = {}) {
  const run = cli(['master', '--port', '0', '--data', scratch(), ...args], options)
  const [, joinUrl, url, token] = await run.says(
    /Join link +(\S+)\s+Dashboard +(\S+)\/dashboard#token=(\S+)\n.*Keep the/s,
  )
  return Object.assign(run, { joinUrl, url, token })
}

export async function workerProcess(joinUrl, args = [], options = {}) {
  const run = cli(['worker', joinUrl, '--slots', '1', ...args], options)
  await run.says(/Joined over/)
  return run
}

/** Every live process. A zombie has ended, whether or not anyone has collected it. */
function processTable() {
  const rows = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,state=,args='], { encoding: 'utf8' }).trim().split('\n')
  return rows
    .map((row) => row.trim().split(/\s+/))
    .map(([pid, parent, state, ...args]) => ({ pid: Number(pid), parent: Number(parent), state, args: args.join(' ') }))
    .filter(({ state }) => !state.startsWith('Z'))
}

export const childrenOf = (pid) => processTable().filter(({ parent }) => parent === pid)
export const sandboxesOf = (pid) => childrenOf(pid).filter(({ args }) => args.includes('sandbox.cjs'))

/** For state that announces no change, such as another process's children. */
export const eventually = (check, timeout = 30_000) => vi.waitFor(check, { timeout, interval: 25 })

export function gone(processes) {
  return eventually(() => {
    const left = processTable().filter(({ pid }) => processes.some((process) => process.pid === pid))
    if (left.length > 0) throw new Error(`Still running: ${left.map(({ args }) => args).join('; ')}`)
  })
}

/** A free port below the range that port 0 picks from, so that no other test is given it in the meantime. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000)
    const server = createServer()
    const free = await new Promise((resolve) =>
      server.on('error', () => resolve(false)).listen(port, () => resolve(true)),
    )
    await new Promise((resolve) => server.close(resolve))
    if (free) return port
  }
}

/** The files of a certificate for 127.0.0.1 that signs itself. */
export function certificate() {
  const folder = scratch()
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1']
  execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-out', cert, '-keyout', key, ...subject], {
    stdio: 'ignore',
  })
  return { cert, key }
}
