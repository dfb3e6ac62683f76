import { Agent } from 'node:http';
import type { Answer } from '../../transport/fetch-text.ts';
import { MEBIBYTE } from '../../transport/fetch-text.ts';

/** What a route asks a registry for. */
export interface WantedService {
  readonly name: string;
  readonly namespace: string | undefined;
  /** The route's `DownstreamScheme`, by which some registries' ports are chosen. */
  readonly scheme?: string | undefined;
  /** A port's name or number. */
  readonly port?: string | undefined;
  readonly tags?: readonly string[] | undefined;
  readonly datacenter?: string | undefined;
}

export interface Instance {
  readonly host: string;
  readonly port: number;
  /** Absent where the registry does not say. */
  readonly secure?: boolean | undefined;
  readonly weight?: number | undefined;
  readonly version?: string | undefined;
}

export interface Registry {
  /** Equal for two that would give the same answers. */
  readonly identity: unknown;
  /** The parts of a `WantedService`, beside its name, that it reads. */
  readonly reads: readonly (keyof WantedService)[];
  /** The namespace of a service that names none. */
  readonly namespace?: string | undefined;
  /** Another reason for which its lists may be empty. */
  readonly hint?: string | undefined;
  /** Gives the whole list, and again whenever it may have changed. After a failure it is called anew. */
  watch(service: WantedService, signal: AbortSignal): AsyncIterable<readonly Instance[]>;
}

/** Where a registry answers. */
export interface RegistryAddress {
  readonly origin: string;
  readonly token: string | undefined;
  /** In PEM, in place of Node's. */
  readonly authorities?: readonly string[] | undefined;
  readonly verifies?: boolean;
}

export const REGISTRY_TIMEOUT = 10_000;
export const LARGEST_LIST = 32 * MEBIBYTE;

export function agentFor({ origin, authorities, verifies = true }: RegistryAddress, maxSockets = Infinity): Agent {
  const options = { keepAlive: true, keepAliveMsecs: 30_000, maxSockets };
  if (!origin.startsWith('https:')) return new Agent(options);
  const tls = { ca: authorities && [...authorities], rejectUnauthorized: verifies };
  return new (process.getBuiltinModule('node:https').Agent)({ ...options, ...tls });
}

/** A registry's JSON, which is taken on trust nowhere: what is read from it is checked before use. */
// biome-ignore lint/suspicious/noExplicitAny: see above
export type Listed = any;

export function jsonIn({ status, body }: Answer<string>): Listed {
  if (status !== 200)
    throw new Error(`it answered ${status}${status === 401 || status === 403 ? '; check its token' : ''}`);
  return parseListed(body);
}

export function parseListed(text: string): Listed {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('its answer is not JSON');
  }
}

/** In a fixed order and without repeats, so that an unchanged list is seen to be one. */
export function inOrder(instances: readonly Instance[]): Instance[] {
  const byAddress = new Map(instances.map((instance) => [`${instance.host} ${instance.port}`, instance]));
  return [...byAddress].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, instance]) => instance);
}
