import type { Duplex } from 'node:stream'
import { NO_BYTES } from '../../shared/bytes.ts'
import { coded, hasCode, ManyhandsError } from '../../shared/errors.ts'
import { LIMITS } from '../../shared/limits.ts'
import { Cancellation } from '../../shared/signals.ts'
import type { Ticket } from '../listening/admission.ts'
import { ERROR_KEY, encodeFrame, type Frame, FrameParser } from './frame.ts'
import { CODE_KEY, errorText, type RawHandler, replyMetaOf } from './raw-call.ts'

/** Calls that one connection may have under way. Past this many, it is not read until some are answered. */
const MOST_CALLS = 1024
/** A connection that has had only refusals is closed after this, so that the calls that share it get their own answers. */
const REFUSED_MS = 500

/** Answers an rpcx client on any stream of bytes. */
export function serveStream(stream: Duplex, handler: RawHandler, ticket: Ticket): void {
  const parser = new FrameParser()
  const gone = new Cancellation()
  let active = 0
  let proven = false
  // A Go client connects when it starts, and may call much later.
  const idling = setTimeout(() => ticket.linger(() => stream.destroy()), LIMITS.handshakeMs)
  // It runs while a frame is half here.
  let dawdling: NodeJS.Timeout | undefined
  const watch = (restart: boolean): void => {
    if (restart || stream.isPaused()) dawdling = void clearTimeout(dawdling)
    if (parser.heldBytes > 0 && !stream.isPaused() && !gone.aborted)
      dawdling ??= setTimeout(() => stream.destroy(), LIMITS.handshakeMs)
  }
  let refused: NodeJS.Timeout | undefined
  const hangUp = (): void => {
    if (proven) return
    if (active > 0) refused?.refresh()
    else stream.end(() => stream.destroy())
  }
  const pace = (): void => {
    if (active >= MOST_CALLS || stream.writableNeedDrain) stream.pause()
    else stream.resume()
  }
  const reply = (request: Frame, changes: Partial<Frame>): void => {
    if (!request.oneWay && stream.writable) stream.write(encodeFrame({ ...request, response: true, ...changes }))
  }
  const answer = async (request: Frame): Promise<void> => {
    active++
    try {
      reply(request, await handler({ ...request, ip: ticket.ip }, gone))
      proven = true
    } catch (error) {
      reply(request, {
        error: true,
        payload: NO_BYTES,
        meta: { ...replyMetaOf(error), [ERROR_KEY]: errorText(error, request), [CODE_KEY]: coded(error).code },
      })
      if (hasCode(error, 'unauthorized')) refused ??= setTimeout(hangUp, REFUSED_MS)
      else proven = true
    }
    if (proven) ticket.authenticated()
    active--
    pace()
    watch(false)
  }

  stream.on('data', (chunk) => {
    try {
      const frames = parser.push(chunk)
      for (const frame of frames) {
        if (frame.heartbeat) reply(frame, {})
        else if (!frame.response) void answer(frame)
      }
      pace()
      watch(frames.length > 0)
    } catch {
      stream.destroy()
    }
  })
  stream.on('drain', pace).on('error', () => stream.destroy())
  stream.on('end', () => stream.destroy())
  stream.on('close', () => {
    clearTimeout(dawdling)
    clearTimeout(idling)
    clearTimeout(refused)
    ticket.release()
    gone.abort(new ManyhandsError('cancelled', 'The caller has gone.'))
  })
}
