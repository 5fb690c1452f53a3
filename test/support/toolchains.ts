/** Debian's compilers and Python packages. `.ci/run` installs them. */
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'

/** Debian's own Python, which has Debian's packages. */
export const CPYTHON = '/usr/bin/python3'

const output = (command, args, options) => execFileSync(command, args, { encoding: 'utf8', ...options })

export function buildC(source, path, ...flags) {
  const target = path.endsWith('.wasm') ? ['--target=wasm32-wasi', '--sysroot=/usr'] : []
  output('clang', [...target, '-O2', ...flags, source, '-o', path])
  return path
}

export const cpython = (code, args = [], options = {}) => output(CPYTHON, ['-B', '-c', code, ...args], options)

const PACK = `
import os, sys, zipfile
path, root, *tops = sys.argv[1:]
name, version = os.path.basename(path).split("-")[:2]
with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wheel:
    for top in tops:
        found = [os.path.join(folder, file) for folder, _, files in os.walk(f"{root}/{top}") for file in files]
        for file in found or [f"{root}/{top}"]:
            if not file.endswith(".pyc"): wheel.write(file, os.path.relpath(file, root))
    wheel.writestr(f"{name}-{version}.dist-info/METADATA", f"Metadata-Version: 2.1\\nName: {name}\\nVersion: {version}\\n")
    wheel.writestr(f"{name}-{version}.dist-info/RECORD", "")`

/** Packs some files and folders within `root` as the wheel `path`. */
export function packWheel(path, root, ...tops) {
  cpython(PACK, [path, root, ...tops])
  return path
}

export const mpmathWheel = (folder) =>
  packWheel(join(folder, 'mpmath-1.2.1-py3-none-any.whl'), '/usr/lib/python3/dist-packages', 'mpmath')
