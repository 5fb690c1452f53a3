/// <reference lib="esnext.disposable" preserve="true" />
export type { Cluster } from './master/handle/cluster.ts'
export { type ConnectOptions, connect } from './master/handle/connect.ts'
export type { Job } from './master/handle/job.ts'
export { type Range, range } from './master/handle/range.ts'
export type {
  JobInfo,
  LogLine,
  LogOptions,
  MapOptions,
  Progress,
  Task,
  TaskContext,
  WorkerInfo,
} from './master/handle/types.ts'
/** The plugins that come with manyhands. */
export * as plugins from './master/plugins.ts'
export { type Master, type MasterOptions, serveMaster } from './master/serve.ts'
export { type ErrorCode, ManyhandsError, TaskError } from './shared/errors.ts'
export type { Receipt, Waiter } from './shared/services/client.ts'
export { ServiceError } from './shared/services/thrown.ts'
export type {
  Call,
  CallContext,
  CallOptions,
  Plugin,
  ServiceInfo,
  ServiceMetadata,
  ServiceNode,
  ServiceProxy,
} from './shared/services/types.ts'
export type { WorkerStatus } from './shared/worker/worker.ts'
export { registerNode, type WorkerOptions } from './worker-node/register.ts'
export type { Worker } from './worker-node/worker.ts'
