import { systemClock } from './clock.ts';
import { ConsulClient } from './services/discovery/consul/client.ts';
import { consulRegistrar } from './services/discovery/consul/registrar.ts';
import { ownAddress, Registration } from './services/discovery/registration.ts';
import { inUrl } from './services/service-host.ts';
import { messageOf } from './text.ts';

// `margay/consul`: registers a Node service. It imports nothing else of the gateway.

export interface ConsulOptions {
  /** What routes give as `ServiceName`. */
  readonly name: string;
  readonly port: number;
  /** Unset, it is this machine's first outward IPv4 address. */
  readonly address?: string;
  /** Unset, it is made of the name, the address and the port. */
  readonly id?: string;
  /** `version-x` puts it on the side `x` of a gradual release. */
  readonly tags?: readonly string[];
  readonly meta?: Readonly<Record<string, string>>;
  readonly weight?: number;
  /** A path or URL for Consul to probe, or a function that gives `true` while the service is well. */
  readonly healthCheck?: string | (() => boolean | Promise<boolean>);
  /** Seconds between two checks: 10 unless given. Consul stops listing a service that is silent for three. */
  readonly intervalSeconds?: number;
  /** The agent. Unset, it is `CONSUL_HTTP_ADDR`, or `http://localhost:8500`. */
  readonly consul?: string;
  /** Unset, it is `CONSUL_HTTP_TOKEN`. */
  readonly token?: string;
  /** Hears when Consul can no longer be reached. It is tried again all the same. */
  readonly onError?: (error: Error) => void;
}

export interface ConsulRegistration {
  deregister(): Promise<void>;
}

const SIGNALS = ['SIGTERM', 'SIGINT'] as const;
const registered = new Set<Registration>();

/** Keeps a service listed until it deregisters or the process ends. It resolves after the first try, even a failed one. */
export async function registerWithConsul(options: ConsulOptions): Promise<ConsulRegistration> {
  const { name, port, id, tags, meta, weight, healthCheck, address = ownAddress(), intervalSeconds = 10 } = options;
  const { consul = process.env.CONSUL_HTTP_ADDR || 'localhost:8500', token = process.env.CONSUL_HTTP_TOKEN } = options;
  const { onError = (error) => process.emitWarning(error.message) } = options;
  if (typeof name !== 'string' || name === '') throw new TypeError('name is needed.');
  if (!Number.isInteger(port) || port < 1 || port > 65_535) throw new TypeError('port must be from 1 to 65535.');
  if (!(intervalSeconds > 0)) throw new TypeError('intervalSeconds must be above 0.');

  const { origin } = new URL(consul.includes('://') ? consul : `http://${consul}`);
  const health =
    typeof healthCheck === 'string' ? new URL(healthCheck, `http://${inUrl(address)}:${port}`).href : healthCheck;
  const entry = { name, id, address, port, tags, meta, weight, health, interval: intervalSeconds };
  const registration = new Registration(consulRegistrar(new ConsulClient({ origin, token }), entry), systemClock);
  if (registered.size === 0) watchExit('on');
  registered.add(registration);

  let isFailing = false;
  await registration.begin((error) => {
    if (error && !isFailing) onError(new Error(`${name} is not registered with Consul: ${messageOf(error)}`));
    isFailing = Boolean(error);
  });
  return { deregister: () => end(registration) };
}

function end(registration: Registration): Promise<void> {
  registered.delete(registration);
  if (registered.size === 0) watchExit('off');
  return registration.end();
}

function watchExit(change: 'on' | 'off'): void {
  process[change]('beforeExit', endAll);
  for (const signal of SIGNALS) process[change === 'on' ? 'prependListener' : 'off'](signal, onSignal);
}

async function endAll(): Promise<void> {
  await Promise.all([...registered].map(end));
}

/** Listening for a signal takes away its default, which is given back unless the service listens too. */
async function onSignal(signal: NodeJS.Signals): Promise<void> {
  const isAlone = process.listenerCount(signal) === 1;
  await endAll();
  if (isAlone) process.kill(process.pid, signal);
}
