import { Event, EventTarget } from 'event-target-shim'

const reasons = new WeakMap<AbortSignal, unknown>()

function abort(signal: AbortSignal, reason: unknown): void {
  if (signal.aborted) return
  reasons.set(signal, reason === undefined ? new DOMException('This operation was aborted', 'AbortError') : reason)
  signal.dispatchEvent(new Event('abort'))
}

export class AbortSignal extends EventTarget {
  static abort(reason?: unknown): AbortSignal {
    const signal = new AbortSignal()
    abort(signal, reason)
    return signal
  }

  static timeout(ms: number): AbortSignal {
    const signal = new AbortSignal()
    setTimeout(() => abort(signal, new DOMException('The operation was aborted due to timeout', 'TimeoutError')), ms)
    return signal
  }

  static any(sources: Iterable<AbortSignal>): AbortSignal {
    const signal = new AbortSignal()
    for (const source of sources) {
      if (source.aborted) abort(signal, source.reason)
      else source.addEventListener('abort', () => abort(signal, source.reason), { signal: signal as never })
    }
    return signal
  }

  get aborted(): boolean {
    return reasons.has(this)
  }

  get reason(): unknown {
    return reasons.get(this)
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason
  }
}

export class AbortController {
  readonly signal = new AbortSignal()

  abort(reason?: unknown): void {
    abort(this.signal, reason)
  }
}
