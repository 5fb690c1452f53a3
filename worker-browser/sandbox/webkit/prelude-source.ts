/** The bundle of prelude.ts, put here by the build. It is a chunk of its own, which only WebKit downloads. */
declare const WEBKIT_PRELUDE: string

export default WEBKIT_PRELUDE
