import type Protobuf from 'protobufjs'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { requirePeerDependency } from '../peer-dependency.ts'
import { type Codec, mapLeaves, narrow, type PayloadOf } from './codecs.ts'

/** The services in some .proto files, and the protobuf codec for their methods. */
export class Protos implements Codec {
  readonly services: Protobuf.Service[] = []
  readonly #util: typeof Protobuf.util

  constructor(files: string[]) {
    const { Root, Service, Namespace, util } = requirePeerDependency<typeof Protobuf>('protobufjs', 'A .proto file')
    this.#util = util
    const collect = (item: Protobuf.ReflectionObject): void => {
      if (item instanceof Service) this.services.push(item)
      else if (item instanceof Namespace) item.nestedArray.forEach(collect)
    }
    try {
      collect(new Root().loadSync(files, { keepCase: true }).resolveAll())
    } catch (cause) {
      throw new ManyhandsError('invalid-argument', `Cannot read ${files.join(', ')}: ${messageOf(cause)}.`, { cause })
    }
  }

  decode(bytes: Uint8Array, of: PayloadOf): unknown {
    const type = this.#typeOf(of)
    const object = type.toObject(type.decode(bytes), { defaults: true, enums: String })
    this.#spellKeys(type, object)
    return mapLeaves(object, (leaf) => (leaf instanceof this.#util.Long ? narrow(BigInt(String(leaf))) : leaf))
  }

  encode(value: unknown, of: PayloadOf): Uint8Array {
    const type = this.#typeOf(of)
    if (typeof (value ?? {}) !== 'object') throw new Error(`${type.name} is a message, so it needs an object`)
    return type
      .encode(
        type.fromObject(mapLeaves(value ?? {}, (leaf) => (typeof leaf === 'bigint' ? String(leaf) : leaf)) as object),
      )
      .finish()
  }

  /** protobufjs gives a map's 64-bit keys as strings of eight bytes, and takes them back as digits. */
  #spellKeys(type: Protobuf.Type, message: Record<string, unknown>): void {
    for (const field of type.fieldsArray) {
      const { name, resolvedType, keyType = '' } = field as Protobuf.Field & { keyType?: string }
      const value = message[name] as Record<string, unknown> | null | undefined
      if (!value) continue
      if (resolvedType && 'fieldsArray' in resolvedType) {
        for (const inner of field.map || field.repeated ? Object.values(value) : [value])
          this.#spellKeys(resolvedType, inner as Record<string, unknown>)
      }
      if (!keyType.endsWith('64')) continue
      const digits = (key: string): string => String(this.#util.longFromHash(key, /^(uint|fixed)/.test(keyType)))
      message[name] = Object.fromEntries(Object.entries(value).map(([key, item]) => [digits(key), item]))
    }
  }

  /** A service may go by its name in the file, with or without the package. */
  #typeOf({ service, method, part }: PayloadOf): Protobuf.Type {
    const found = this.services.find(({ name, fullName }) => name === service || fullName === `.${service}`)
    const described = found?.methodsArray.find(({ name }) => name === method)
    const type = part === 'args' ? described?.resolvedRequestType : described?.resolvedResponseType
    if (!type) throw new Error('no .proto file describes it; give one with --proto')
    return type
  }
}
