import type { Agent } from 'node:http';
import type { Answer, CallOptions } from '../../../transport/fetch-text.ts';
import { fetchAnswer } from '../../../transport/fetch-text.ts';
import { agentFor, LARGEST_LIST, REGISTRY_TIMEOUT } from '../registry.ts';

export interface EurekaAddress {
  /** Each ends in a slash. */
  readonly urls: readonly string[];
  readonly authorities: readonly string[] | undefined;
  readonly verifies: boolean;
}

/** Calls the server that last answered, and after a failure the next. */
export class EurekaClient {
  private readonly servers: { readonly url: string; readonly agent: Agent }[];

  constructor({ urls, authorities, verifies }: EurekaAddress) {
    this.servers = urls.map((url) => ({
      url,
      agent: agentFor({ origin: url, token: undefined, authorities, verifies }),
    }));
  }

  /** `read` throws if an answer is of no use. */
  async call<Result>(
    path: string,
    options: Partial<CallOptions>,
    read: (answer: Answer<string>) => Result,
  ): Promise<Result> {
    const headers = { 'Accept-Encoding': 'gzip', 'Content-Type': options.body && 'application/json' };
    const usual = { headers, timeout: REGISTRY_TIMEOUT, largest: LARGEST_LIST };
    let failure: unknown;
    for (const server of [...this.servers]) {
      try {
        return read(await fetchAnswer(server.url + path, { ...usual, agent: server.agent, ...options }));
      } catch (error) {
        failure = error;
        this.servers.push(...this.servers.splice(this.servers.indexOf(server), 1));
      }
    }
    throw failure;
  }
}
