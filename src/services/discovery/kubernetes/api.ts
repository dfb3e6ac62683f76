import { readFile } from 'node:fs/promises';
import type { Agent } from 'node:http';
import type { Readable } from 'node:stream';
import type { Clock } from '../../../clock.ts';
import { MEBIBYTE, openAnswer, readBounded } from '../../../transport/fetch-text.ts';
import type { Listed, RegistryAddress } from '../registry.ts';
import { agentFor, LARGEST_LIST, parseListed, REGISTRY_TIMEOUT } from '../registry.ts';

export interface KubernetesAddress extends RegistryAddress {
  /** Read again and again, since the kubelet replaces it. It wins over `token`. */
  readonly tokenFile: string | undefined;
  /** Read at first use, where `authorities` is absent. */
  readonly authoritiesFile: string | undefined;
}

export class KubernetesRefusal extends Error {
  readonly status: number;

  constructor(status: number) {
    const advice = status === 403 ? '; its role needs get, list and watch on endpointslices or endpoints' : '';
    super(`it answered ${status}${advice}`);
    this.status = status;
  }
}

const TOKEN_TRUSTED_FOR = 60_000;
const LONGEST_EVENT = 4 * MEBIBYTE;

/** Lists and watches. */
export class KubernetesApi {
  private agent: Agent | undefined;
  private token: { readonly text: string; readonly until: number } | undefined;
  private readonly address: KubernetesAddress;
  private readonly clock: Clock;

  constructor(address: KubernetesAddress, clock: Clock) {
    this.address = address;
    this.clock = clock;
  }

  async list(target: string, signal: AbortSignal): Promise<Listed> {
    const list = parseListed(await readBounded(await this.open(target, REGISTRY_TIMEOUT, signal), LARGEST_LIST));
    if (typeof list?.metadata?.resourceVersion !== 'string') throw new Error('its answer is not a list');
    return list;
  }

  /** Gives events until the server ends the stream, which it is asked to do in 5 to 10 minutes. */
  async *watch(target: string, version: string, signal: AbortSignal): AsyncGenerator<Listed> {
    const seconds = 300 + Math.floor(Math.random() * 300);
    const query = `watch=1&allowWatchBookmarks=true&timeoutSeconds=${seconds}&resourceVersion=${encodeURIComponent(version)}`;
    const body = await this.open(`${target}&${query}`, seconds * 1000 + REGISTRY_TIMEOUT, signal);
    let rest = '';
    for await (const chunk of body.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop() as string;
      if (rest.length > LONGEST_EVENT) throw new Error('an event is over 4 MiB');
      for (const line of lines) if (line.trim() !== '') yield parseListed(line);
    }
  }

  private async open(target: string, timeout: number, signal: AbortSignal, isRetry = false): Promise<Readable> {
    const { origin, authoritiesFile, tokenFile } = this.address;
    if (this.agent === undefined) {
      const authorities =
        this.address.authorities ??
        (authoritiesFile === undefined ? undefined : [await readFile(authoritiesFile, 'utf8')]);
      this.agent ??= agentFor({ ...this.address, authorities });
    }
    const token = await this.currentToken();
    const headers = { Authorization: token && `Bearer ${token}` };
    const { status, body } = await openAnswer(origin + target, { headers, timeout, signal, agent: this.agent });
    if (status === 200) return body;
    body.destroy();
    if (status !== 401 || tokenFile === undefined || isRetry) throw new KubernetesRefusal(status);
    this.token = undefined;
    return this.open(target, timeout, signal, true);
  }

  private async currentToken(): Promise<string | undefined> {
    const { tokenFile, token } = this.address;
    if (tokenFile === undefined) return token;
    const now = this.clock.now();
    if (this.token !== undefined && now < this.token.until) return this.token.text;
    const text = (await readFile(tokenFile, 'utf8')).trim();
    this.token = { text, until: now + TOKEN_TRUSTED_FOR };
    return text;
  }
}
