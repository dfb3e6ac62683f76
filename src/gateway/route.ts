import type { Node } from '../config/source/tree.ts';
import type { DownstreamTemplate } from '../routing/downstream-template.ts';
import type { RouteRule } from '../routing/route-rule.ts';
import type { ServiceWatch } from '../services/discovery/service-watch.ts';
import type { WrittenHost } from '../services/written-host.ts';
import type { Reply } from './reply.ts';
import type { Next, Step } from './step.ts';

/** What a route is, before any policy has its say. */
export interface RouteOutline {
  /** Its methods, host, template and header rules: what logs call it, and what its state is kept under. */
  readonly name: string;
  readonly key: string | undefined;
  readonly rule: RouteRule;
  readonly target: DownstreamTemplate;
  /** Replaces the caller's method. */
  readonly method: string | undefined;
  readonly serviceName: string | undefined;
  readonly hosts: readonly WrittenHost[];
  /** For a service that a caller named. */
  readonly watch?: ServiceWatch;
  /** As in Ocelot, global options reach a dynamic route with no entry whatever their `RouteKeys`. */
  readonly isInEveryGroup?: boolean;
}

export interface NamedStep extends Step {
  readonly policy: string;
  readonly facesCaller?: boolean | undefined;
  /** It comes after the decision whether the caller may call. */
  readonly delivers?: boolean;
}

export interface Route extends RouteOutline {
  readonly steps: readonly NamedStep[];
  /** All steps, chained. */
  readonly handle: Next;
  readonly isAggregate: boolean;
  readonly isProbe?: boolean;
  /** Set on the one route of dynamic routing, which hands each request to another. */
  readonly dynamic?: { choose(values: readonly string[]): Route | Reply; chosen(): Route[] };
  /** Where its upstream template is written. */
  readonly place: Node | undefined;
}
