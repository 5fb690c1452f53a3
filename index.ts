/// <reference lib="esnext.disposable" preserve="true" />
// The master, the worker and the gateway load on first use, so that a script pays only for the part that it plays.

import './interop/system/installed.ts'
import { locate, type MasterLink } from './client/locate.ts'
import type { Gateway, GatewayOptions, RpcxClient, RpcxOptions } from './interop/rpcx/types.ts'
import type { MasterOptions } from './master/options.ts'
import type { Master } from './master/serve.ts'
import type { WorkerOptions } from './worker-node/register.ts'
import type { Worker } from './worker-node/worker.ts'

export type { Cluster } from './client/cluster.ts'
export { type ConnectOptions, connect } from './client/connect.ts'
export type { Hold, Leadership } from './client/coordination/lock.ts'
export { type Files, files, type NamedFile } from './client/input/files.ts'
export type { RowsOptions } from './client/input/options.ts'
export { rows } from './client/input/rows.ts'
export type { Job } from './client/job.ts'
/** The plugins that come with manyhands. */
export * as plugins from './client/plugins.ts'
export type { Pool } from './client/pool/pool.ts'
export type { Round } from './client/pool/round.ts'
export { type Range, range } from './client/range.ts'
export type {
  Attachments,
  ClusterEvent,
  DeployOptions,
  JobInfo,
  LockOptions,
  LogLine,
  LogOptions,
  MapOptions,
  PoolOptions,
  ProgramResult,
  Progress,
  RoundOptions,
  Task,
  TaskContext,
  WorkerInfo,
} from './client/types.ts'
export type { Codec } from './interop/rpcx/codecs.ts'
export type { IceServer } from './master/server/webrtc/ice.ts'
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
export type { Gateway, GatewayOptions, Master, MasterOptions, RpcxClient, RpcxOptions, Worker, WorkerOptions }

/** Starts a master in this process. */
export async function serveMaster(options?: MasterOptions): Promise<Master> {
  const [{ startMaster }, { startLocalWorker }] = await Promise.all([
    import('./master/serve.ts'),
    import('./worker-node/local.ts'),
  ])
  return startMaster(options, startLocalWorker)
}

/** Lends this machine's cores to the master behind `joinUrl`. Resolves once it has joined, and reconnects by itself. */
export async function registerNode(joinUrl: MasterLink, options?: WorkerOptions): Promise<Worker> {
  return (await import('./worker-node/register.ts')).joinMaster(() => locate(joinUrl), options)
}

/** A client of rpcx servers: one address such as `tcp@host:8972`, `multiple://a,b`, or a registry's URL. */
export async function connectRpcx(where: string, options?: RpcxOptions): Promise<RpcxClient> {
  return (await import('./interop/rpcx/client.ts')).openRpcxClient(where, options)
}

/** Starts the stateless HTTP gateway to rpcx servers, or to a master. */
export async function serveGateway(options?: GatewayOptions): Promise<Gateway> {
  return (await import('./interop/gateway.ts')).openGateway(options)
}
