export const KiB = 1024
export const MiB = 1024 * KiB

/** The bounds that both ends of a link rely on. docs/limits.md says what happens past each. */
export const LIMITS = {
  /** One encoded input, result or `shared` value, and one task's bundled code. */
  valueBytes: 256 * MiB,
  /** Levels of arrays, objects, maps and sets inside one another. Keeps every recursive walk within the stack. */
  valueDepth: 500,
  /** Entries in one array, object, map or set. V8 cannot build a larger Map. */
  containerItems: 2 ** 24 - 1,
  /** Objects in one value or batch. Two bytes on the wire can become a hundred in the reader's heap. */
  packObjects: 2 ** 23,
  /** The digits of one bigint. Firefox cannot build a larger one. */
  bigintBytes: 128 * KiB,

  /** One message: a full batch, and one largest value on top of it. */
  messageBytes: 272 * MiB,
  /** A message's fields, when a volunteer sent it. */
  headerBytes: 64 * KiB,
  /** A whole message from a peer that has not yet shown a credential. */
  helloBytes: 16 * KiB,
  /** What is handed to a link at once. Every browser's data channel takes this much. */
  frameBytes: 64 * KiB,
  /** Bytes in a link's own buffer, which nothing can overtake, before framing holds back. */
  linkBufferBytes: 1 * MiB,
  /** Bytes waiting for a peer that does not read. */
  sendQueueBytes: 2048 * MiB,
  /** Messages waiting for a volunteer that does not read. */
  queuedMessages: 100_000,
  /** Messages from one volunteer, other than answers that were asked for. */
  messagesPerSecond: 20_000,
  /** Requests from one peer that are not yet answered. */
  openRequests: 65_536,

  /** An rpcx frame, a gRPC message or the body of a call over HTTP... */
  edgeBytes: 16 * MiB,
  /** ...and what it may unpack to. */
  decompressedBytes: 16 * MiB,

  /** A peer that has been quiet for this long is pinged. */
  quietSeconds: 2,
  /** A peer that has been silent for this long is dropped. */
  silentSeconds: 8,
  /** The same two, for an idle worker in a crowd. */
  relaxedSeconds: { quiet: 25, silent: 60 },
  /** rpcx connections that have been open for longer than a handshake may take, and have made no call. */
  lingeringConnections: 256,
  /** From opening a socket to the end of `hello`. */
  handshakeMs: 10_000,
  /** For the whole of an HTTP request to arrive. */
  requestMs: 120_000,
  /** How long WebRTC is given before a worker falls back to WebSocket. */
  webrtcMs: 3500,

  /** Inputs that a script sends, and the store writes, at once. */
  chunkInputs: 65_536,
  batchInputs: 16_384,
  /** A batch's inputs, unless it has only one. */
  batchInputBytes: 512 * KiB,
  /** A sandbox hands back what it has once its results are this large... */
  batchResultBytes: 4 * MiB,
  /** ...or once it has run for this long, so that a batch of unexpectedly slow inputs is shared out again. */
  batchBudgetMs: 400,

  /** What a pool has on its master, unanswered. The rest waits in the script, up to `poolWaiting` inputs. */
  poolInputs: 262_144,
  poolBytes: 256 * MiB,
  poolWaiting: 4_000_000,
  /** A round's `shared` up to this size goes along with its first batch to each worker. */
  inlineSharedBytes: 32 * KiB,

  /** The state that a task passes to `ctx.checkpoint`. */
  checkpointBytes: 16 * MiB,

  /** The longer side of a `ctx.preview`, in pixels, and how many a sandbox shows. */
  previewSide: 256,
  previewsPerSecond: 4,

  /** A task's files are hashed, stored and sent in blocks of this size. */
  blockBytes: 1 * MiB,
  /** Blocks that one slot has asked for and not yet got, and that a master reads for one worker at a time. */
  blocksInFlight: 8,
  /** The files of one task, and their blocks. */
  files: 200_000,
  blocks: 500_000,
  /** How long a master keeps uploaded blocks for a job that is yet to come. */
  reservationMs: 3_600_000,

  /** The files that one `files()` lists. Their names stay in memory. */
  inputFiles: 5_000_000,

  /** One run of a compiled program: its stdout, and the bytes and number of the files that it writes. */
  stdoutBytes: 64 * MiB,
  writtenBytes: 128 * MiB,
  writtenFiles: 10_000,

  slots: 1024,
  /** Code, `shared` values and blocks of files that a worker or master keeps in memory. */
  assetCacheBytes: 512 * MiB,
  /** Code and files that a tab keeps in the browser's storage. */
  tabCacheBytes: 512 * MiB,
  /** The data that a tab uses on a metered connection before it asks. */
  meteredBytes: 5_000_000,
  /** Jobs and deployed services that one slot keeps loaded. */
  loadedJobs: 6,

  /** Services that one node offers, or one master has deployed. */
  services: 256,
  /** The metadata of one call or answer. */
  metaChars: 16 * KiB,

  nameChars: 64,
  /** One line of a task's console, or the message or stack of its error. */
  textChars: 4096,
  /** The fields, `cause` and `errors` of what a task threw. */
  thrownBytes: 64 * KiB,
  /** Console lines from one sandbox, one worker or one job: a burst, then a steady rate. */
  logBurst: 200,
  logsPerSecond: 50,

  /** One value given to `publish`. */
  publishedBytes: 64 * KiB,
  /** Lines that the store keeps; and as many events, and as many published values. */
  logLines: 100_000,

  /** How far back the dashboard's timeline goes. */
  timelineMs: 60_000,

  unfinishedJobs: 20_000,
  /** Volunteers whose credit, trust or ban is remembered. */
  volunteers: 100_000,
} as const

/** The bounds that a master's operator may change. A school or a company shares one address, so those are generous. */
export const MASTER_LIMITS = {
  /** Links, of workers and scripts alike. */
  connections: 50_000,
  connectionsPerAddress: 2048,
  /** Links that have not yet shown a credential. */
  handshakes: 4096,
  handshakesPerAddress: 512,
  joinsPerAddressPerMinute: 6000,
  /** Large messages that volunteers have begun and not finished, in all. */
  arrivingBytes: 2048 * MiB,
  /** Calls that have not been answered yet. */
  queuedCalls: 100_000,
}

/** The limits that a master's operator may change. */
export type MasterLimits = typeof MASTER_LIMITS
