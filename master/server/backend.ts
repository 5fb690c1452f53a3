import type { Requester } from '../../shared/protocol/messages.ts'
import type { Plugins } from '../../shared/services/plugins.ts'
import type { Secrets } from '../access/secrets.ts'
import type { Jobs } from '../jobs/jobs.ts'
import type { Log } from '../monitoring/log.ts'
import type { Services } from '../services/services.ts'

/** What the donate page tells a visitor. */
export interface Project {
  title: string
  description: string
}

/** The master behind the HTTP routes and the other systems' protocols. Its requests are the operator's. */
export interface Backend extends Requester {
  readonly url: string
  readonly project: Project
  readonly secrets: Pick<Secrets, 'isToken' | 'admitsVolunteer'>
  readonly plugins: Pick<Plugins, 'accept'>
  readonly jobs: Pick<Jobs, 'get'>
  readonly services: Pick<Services, 'directory' | 'router'>
  readonly log: Pick<Log, 'write'>
  /** In Prometheus's text format. */
  metrics(): Promise<string>
}
