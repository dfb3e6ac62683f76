import type { Clock, Timer } from '../../clock.ts';
import { type Exchange, ownExchange } from '../../gateway/exchange.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import { discard } from '../../gateway/reply.ts';
import type { Resource } from '../../gateway/resources.ts';
import type { Next } from '../../gateway/step.ts';
import type { HostList } from '../host-list.ts';
import { serviceHost } from '../service-host.ts';
import type { WrittenHost } from '../written-host.ts';
import type { HealthSettings } from './health.ts';
import type { HostHealth } from './host-health.ts';

/** Asks every host how it is, again and again. */
export class Probes implements Resource {
  private timer: Timer | undefined;
  private readonly underWay = new Map<string, Exchange>();
  private readonly settings: HealthSettings;
  private readonly hosts: HostList;
  private readonly send: Next;
  private readonly health: HostHealth;
  private readonly clock: Clock;

  constructor(settings: HealthSettings, hosts: HostList, send: Next, health: HostHealth, clock: Clock) {
    this.settings = settings;
    this.hosts = hosts;
    this.send = send;
    this.health = health;
    this.clock = clock;
  }

  start(): void {
    this.timer = this.clock.after(this.settings.Interval, () => this.start());
    for (const host of this.hosts.current) if (!this.underWay.has(host.id)) void this.probe(host);
  }

  stop(): void {
    this.clock.cancel(this.timer);
    for (const exchange of this.underWay.values()) exchange.end();
  }

  private async probe(host: WrittenHost): Promise<void> {
    const { Path: path = '/', Port, Timeout } = this.settings;
    const headers = new HeaderList(['User-Agent', 'Margay health check']);
    const exchange = ownExchange(path, headers);
    const { secure, name, port } = host.at(exchange.request);
    Object.assign(exchange.outgoing, { timeout: Timeout, host: serviceHost(secure, name, Port ?? port) });

    this.underWay.set(host.id, exchange);
    const reply = await this.send(exchange);
    const fault = reply.failure?.cause ?? (reply.status < 300 ? undefined : `its probe got ${reply.status}`);
    if (!exchange.ended) this.health.countProbe(host.id, fault);
    this.underWay.delete(host.id);
    discard(reply);
    exchange.end();
  }
}
