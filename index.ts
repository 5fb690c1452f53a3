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
export { type Master, type MasterOptions, serveMaster } from './master/serve.ts'
export { type ErrorCode, ManyhandsError, TaskError } from './shared/errors.ts'
export type { WorkerStatus } from './shared/worker/worker.ts'
export { registerNode, type Worker, type WorkerOptions } from './worker-node/register.ts'
