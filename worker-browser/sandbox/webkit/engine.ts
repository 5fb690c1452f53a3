import type { Evaluator } from '../../../shared/sandbox/realm.ts'

/** Safari, and every browser on an iPhone. Only their engine gives an error a `line`. */
export const isWebKit = 'line' in new Error()

/** WebKit gives no place for a frame in `eval`, but does for one in a script. Call this before the realm is sealed. */
export function scriptEvaluator(): Evaluator {
  const OwnBlob = Blob
  const urlOf = URL.createObjectURL.bind(URL)
  const revoke = URL.revokeObjectURL.bind(URL)
  const run = Reflect.get(globalThis, 'importScripts').bind(globalThis)
  let url = ''
  return {
    evaluate(code) {
      url = urlOf(new OwnBlob([`globalThis['manyhands task'] =\n${code}`], { type: 'text/javascript;charset=utf-8' }))
      try {
        run(url)
        return Reflect.get(globalThis, 'manyhands task')
      } finally {
        revoke(url)
        Reflect.deleteProperty(globalThis, 'manyhands task')
      }
    },
    restack: (stack, file) =>
      stack.replace(/@(blob:\S+):(\d+):/g, (frame, from, line) => (from === url ? `@${file}:${line - 1}:` : frame)),
  }
}
