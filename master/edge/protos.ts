import type Protobuf from 'protobufjs'
import { ManyhandsError, messageOf } from '../../shared/errors.ts'
import { optional } from '../optional.ts'
import { type Codec, mapLeaves, narrow, type PayloadOf } from './codecs.ts'

/** The services in some .proto files, and the protobuf codec for their methods. */
export class Protos implements Codec {
  readonly services: Protobuf.Service[] = []
  readonly #isLong: (value: unknown) => boolean

  constructor(files: string[]) {
    const { Root, Service, Namespace, util } = optional<typeof Protobuf>('protobufjs', 'A .proto file')
    this.#isLong = (value) => value instanceof util.Long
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
    return mapLeaves(object, (leaf) => (this.#isLong(leaf) ? narrow(BigInt(String(leaf))) : leaf))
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

  /** A service may go by its name in the file, with or without the package. */
  #typeOf({ service, method, part }: PayloadOf): Protobuf.Type {
    const found = this.services.find(({ name, fullName }) => name === service || fullName === `.${service}`)
    const described = found?.methodsArray.find(({ name }) => name === method)
    const type = part === 'args' ? described?.resolvedRequestType : described?.resolvedResponseType
    if (!type) throw new Error('no .proto file describes it; give one with --proto')
    return type
  }
}
