import type { Clock } from '../../clock.ts';
import { parseListenAddress } from '../../gateway/listeners/address.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import type { Resource } from '../../gateway/resources.ts';
import type { Running } from '../../gateway/running.ts';
import { runningIn } from '../../gateway/running.ts';
import { Outage } from '../../outage.ts';
import type { Log } from '../../telemetry/log.ts';
import { messageOf } from '../../text.ts';
import type { Registrar } from './registration.ts';
import { ownAddress, Registration } from './registration.ts';

/** Where this gateway listens. */
export interface OwnListener {
  readonly host: string;
  readonly port: number;
  readonly isSecure: boolean;
}

/** Lists the gateway itself in a registry, from when it listens until it drains. */
export class OwnRegistration implements Resource {
  private registration: Registration | undefined;
  private readonly registrarFor: (listener: OwnListener) => Registrar;
  private readonly given: Partial<OwnListener>;
  private readonly running: Running;
  private readonly clock: Clock;
  private readonly log: Log;

  constructor(
    given: { readonly host: string | undefined; readonly port: number | undefined },
    registrarFor: OwnRegistration['registrarFor'],
    gateway: GatewayContext,
  ) {
    this.given = given;
    this.registrarFor = registrarFor;
    this.running = gateway.once(runningIn);
    this.clock = gateway.clock;
    this.log = gateway.log;
  }

  start(): void {
    const { given, running, log } = this;
    const addresses = running.urls.flatMap((url) => parseListenAddress(url) ?? []);
    const address = addresses.find(({ port }) => port === given.port) ?? addresses[0];
    const port = given.port ?? address?.port;
    if (port === undefined) {
      log.warn({}, 'The gateway is not registered: it has no listener of its own, so Registration needs a Port');
      return;
    }
    const name = address?.name.replace(/^\[|\]$/g, '') ?? '::';
    const host = given.host ?? (name === '0.0.0.0' || name === '::' ? ownAddress() : name);
    const outage = new Outage(log, 'The gateway cannot register itself', 'The gateway is registered again');
    this.registration = new Registration(
      this.registrarFor({ host, port, isSecure: address?.isSecure ?? false }),
      this.clock,
    );
    void this.registration.begin((error) => (error ? outage.fail({ cause: messageOf(error) }) : outage.recover()));
  }

  async leave(): Promise<void> {
    await this.registration?.end();
  }

  stop(): void {
    void this.leave();
  }
}
