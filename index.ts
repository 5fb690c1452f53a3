/// <reference lib="esnext.disposable" preserve="true" />
import type { Gateway, GatewayOptions, RpcxClient, RpcxOptions } from './master/edge/types.ts'
import { locate, type MasterLink } from './master/handle/locate.ts'
import type { MasterOptions } from './master/options.ts'
import { type Master, startMaster } from './master/serve.ts'
import { startLocalWorker } from './worker-node/local.ts'
import { joinMaster, type WorkerOptions } from './worker-node/register.ts'
import type { Worker } from './worker-node/worker.ts'

export type { Job } from './client/job.ts'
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
  Progress,
  RoundOptions,
  Task,
  TaskContext,
  WorkerInfo,
} from './client/types.ts'
export type { Hold, Leadership } from './master/coordination/hold.ts'
export type { Codec } from './master/edge/codecs.ts'
export type { Cluster } from './master/handle/cluster.ts'
export { type ConnectOptions, connect } from './master/handle/connect.ts'
export type { IceServer } from './master/net/ice.ts'
/** The plugins that come with manyhands. */
export * as plugins from './master/plugins.ts'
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
export function serveMaster(options?: MasterOptions): Promise<Master> {
  return startMaster(options, startLocalWorker)
}

/** Lends this machine's cores to the master behind `joinUrl`. Resolves once it has joined, and reconnects by itself. */
export function registerNode(joinUrl: MasterLink, options?: WorkerOptions): Promise<Worker> {
  return joinMaster(() => locate(joinUrl), options)
}

/** A client of rpcx servers: one address such as `tcp@host:8972`, `multiple://a,b`, or a registry's URL. */
export async function connectRpcx(where: string, options?: RpcxOptions): Promise<RpcxClient> {
  return (await import('./master/edge/rpcx/client.ts')).openRpcxClient(where, options)
}

/** Starts the stateless HTTP gateway to rpcx servers, or to a master. */
export async function serveGateway(options?: GatewayOptions): Promise<Gateway> {
  return (await import('./master/edge/gateway.ts')).openGateway(options)
}
