import type { Clock } from '../../../clock.ts';
import { sleep } from '../../../clock.ts';
import type { Answer } from '../../../transport/fetch-text.ts';
import type { Instance, Listed, Registry } from '../registry.ts';
import { inOrder, jsonIn } from '../registry.ts';
import type { ConsulAddress } from './client.ts';
import { ConsulClient } from './client.ts';

export interface ConsulSettings {
  readonly address: ConsulAddress;
  readonly usesNamespaces: boolean;
  readonly tags: readonly string[] | undefined;
  /** `PollConsul`. */
  readonly onlyPolls: boolean;
  readonly pollingInterval: number;
  /** Processes that share this machine's connections to the agent. */
  readonly processes: number;
}

/** An agent takes 200 connections from one address, and each blocking query holds one. */
const MOST_BLOCKING_QUERIES = 128;
const MOST_OTHER_CONNECTIONS = 16;

export function consulRegistry(settings: ConsulSettings, clock: Clock): Registry {
  const { address, usesNamespaces, onlyPolls, pollingInterval, processes } = settings;
  const client = new ConsulClient(address, Math.ceil(MOST_OTHER_CONNECTIONS / processes));
  let freeQueries = onlyPolls ? 0 : Math.floor(MOST_BLOCKING_QUERIES / processes);
  let hint: string | undefined;

  function instancesIn(answer: Answer<string>, tags: readonly string[]): Instance[] {
    const entries = jsonIn(answer);
    if (!Array.isArray(entries) || !entries.every((entry) => entry?.Service))
      throw new Error('its answer is not a list of instances');
    if (entries.length === 0 && answer.headers['x-consul-results-filtered-by-acls'] === 'true')
      throw new Error('its token lacks service:read or node:read');
    // Before 1.9, Consul does not say whether it hides services.
    if (answer.headers['x-consul-default-acl-policy'] !== 'allow')
      hint = 'the registry lists none that its Token may read';
    const tagsOf = ({ Service }: Listed): unknown[] => (Array.isArray(Service.Tags) ? Service.Tags : []);
    const tagged = entries.filter((entry) => tags.every((tag) => tagsOf(entry).includes(tag)));
    return inOrder(
      tagged.map((entry) => ({
        host: entry.Service.Address || entry.Node?.Address,
        port: entry.Service.Port,
        weight: entry.Service.Weights?.Passing,
        version: tagsOf(entry).flatMap((tag) => /^version-(.+)/.exec(String(tag))?.[1] ?? [])[0],
      })),
    );
  }

  return {
    identity: ['consul', settings],
    reads: ['tags', 'datacenter', ...(usesNamespaces ? (['namespace'] as const) : [])],
    namespace: address.namespace,
    get hint() {
      return hint;
    },
    async *watch({ name, namespace, datacenter = address.datacenter, tags = settings.tags ?? [] }, signal) {
      const path = `health/service/${encodeURIComponent(name)}`;
      const query = { passing: '', dc: datacenter, ns: namespace };
      while (freeQueries === 0) {
        yield instancesIn(await client.call(path, query, { signal }), tags);
        await sleep(clock, pollingInterval, signal);
      }
      freeQueries--;
      try {
        for await (const answer of client.follow(path, query, clock, signal)) yield instancesIn(answer, tags);
      } finally {
        freeQueries++;
      }
    },
  };
}
