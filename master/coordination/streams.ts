import { concat, NO_BYTES } from '../../shared/bytes.ts'
import { ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import type { Handlers } from '../../shared/protocol/messages.ts'
import { checkValue } from '../../shared/values/scan.ts'
import type { Log } from '../monitoring/log.ts'
import type { Store } from '../store/store.ts'

/** The two append-only streams: the masters' `events`, and the `messages` that scripts publish. */
export function streamRequests(store: Store, log: Log): Handlers {
  return {
    publish: async ({ topic, body }) => {
      checkValue(body)
      if (body.length > LIMITS.publishedBytes) {
        const message = `A published value may take ${LIMITS.publishedBytes} bytes. Publish where to find a larger one.`
        throw new ManyhandsError('limit-exceeded', message)
      }
      await store.addEntry('messages', topic, body)
      log.touch()
      return {}
    },
    follow: async ({ stream, topic, after }, { signal }) => {
      if (after === undefined) return { entries: [], cursor: await store.streamEnd(stream), body: NO_BYTES }
      for (;;) {
        const { version } = log
        const found = await store.readEntries(stream, after, topic)
        const entries = found.map(({ body, ...entry }) => ({ ...entry, bytes: body.length }))
        const cursor = found.at(-1)?.seq
        if (cursor !== undefined) return { entries, cursor, body: concat(found.map(({ body }) => body)) }
        await log.changes.until(() => log.version !== version, signal)
      }
    },
  }
}
