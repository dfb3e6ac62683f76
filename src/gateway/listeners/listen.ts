import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { securePortIn } from '../../policies/https/https.ts';
import { messageOf, quote } from '../../text.ts';
import type { Compiled } from '../compile.ts';
import type { Gateway } from '../gateway.ts';
import type { GatewayContext } from '../policy.ts';
import { StartError } from '../resources.ts';
import type { Address } from './address.ts';
import { ADDRESS_FORMS, parseListenAddress } from './address.ts';
import type { Endpoint, Endpoints } from './endpoints.ts';
import { NO_CERTIFICATE } from './endpoints.ts';
import { Listener } from './listener.ts';

export interface Listening {
  /** With the ports that were chosen where 0 was asked for. */
  readonly urls: readonly string[];
  /** Stops accepting, lets the requests in flight finish, and releases everything. */
  close(): Promise<void>;
}

interface Wanted {
  readonly address: Address;
  endpointIn(endpoints: Endpoints): Endpoint | undefined;
}

/** Opens the configuration's endpoints and the `given` addresses, and starts the gateway once all are open. */
export async function listen(gateway: Gateway, given: string | undefined): Promise<Listening> {
  const wanted = wantedBy(gateway.current, given);
  const { resources } = gateway.current.context;
  await resources.open();

  const listeners = new Map<Listener, Wanted>();
  const open = async (entry: Wanted, host: string | undefined, port: number): Promise<number> => {
    const listener = new Listener(
      gateway,
      entry.endpointIn(gateway.current.endpoints) as Endpoint,
      entry.address.isSecure,
    );
    const { server } = listener;
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
    server.on('error', (error) => gateway.log.trouble({ cause: error.message }, 'A connection could not be accepted'));
    listeners.set(listener, entry);
    return (server.address() as AddressInfo).port;
  };

  const urls: string[] = [];
  for (const entry of wanted) {
    const { isSecure, name, port } = entry.address;
    try {
      const host =
        name === '*' || name === '+' ? undefined : name === 'localhost' ? '127.0.0.1' : name.replace(/^\[|\]$/g, '');
      const chosen = await open(entry, host, port);
      // As in Kestrel, localhost is both loopback addresses, where the machine has both.
      if (name === 'localhost') await open(entry, '::1', chosen).catch(() => undefined);
      if (isSecure) gateway.current.context.once(securePortIn).port ??= chosen;
      urls.push(`${isSecure ? 'https' : 'http'}://${host === undefined ? '0.0.0.0' : name}:${chosen}`);
    } catch (error) {
      for (const listener of listeners.keys()) {
        void listener.close();
        listener.closeAllConnections();
      }
      resources.abandon();
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      throw new StartError(
        `Cannot listen on ${name}:${port}: ${isTaken ? 'the port is in use' : messageOf(error)}. Choose another address.`,
      );
    }
  }

  gateway.onReload = () => {
    for (const [listener, { endpointIn }] of listeners) listener.update(endpointIn(gateway.current.endpoints));
  };
  gateway.start();

  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    const closed = [...listeners.keys()].map((listener) => listener.close());
    const unfinished = await gateway.drain();
    if (unfinished > 0)
      gateway.log.warn({ requests: unfinished }, 'DrainTimeout passed; closing the remaining connections');
    await Promise.all([...listeners.keys()].map((listener) => listener.flush()));
    for (const listener of listeners.keys()) listener.closeAllConnections();
    await Promise.all(closed);
  };
  return { urls, close: () => (closing ??= close()) };
}

function wantedBy({ context, endpoints, urls }: Compiled, given: string | undefined): Wanted[] {
  const named = [...endpoints.named].map(
    ([name, { address }]): Wanted => ({ address, endpointIn: (all) => all.named.get(name) }),
  );
  const written = given || (named.length > 0 ? '' : urlsIn(context.variables) || urls);
  const others = written.split(';').flatMap((url): Wanted | [] => {
    if (url.trim() === '') return [];
    const address = parseListenAddress(url);
    if (address === undefined) throw new StartError(`${quote(url)} is not an address to listen on. ${ADDRESS_FORMS}`);
    if (address.port !== 0 && named.some((other) => other.address.port === address.port)) return [];
    if (address.isSecure && endpoints.usual.tls === undefined)
      throw new StartError(`${url} needs a certificate. ${NO_CERTIFICATE}`);
    return { address, endpointIn: ({ usual }) => usual };
  });
  if (others.length + named.length === 0) throw new StartError(`There is no address to listen on. ${ADDRESS_FORMS}`);
  return [...others, ...named];
}

function urlsIn({
  ASPNETCORE_URLS,
  ASPNETCORE_HTTP_PORTS = '',
  ASPNETCORE_HTTPS_PORTS = '',
}: GatewayContext['variables']): string {
  const onAll = (scheme: string, ports: string): string[] =>
    ports
      .split(';')
      .filter(Boolean)
      .map((port) => `${scheme}://*:${port.trim()}`);
  return (
    ASPNETCORE_URLS || [...onAll('http', ASPNETCORE_HTTP_PORTS), ...onAll('https', ASPNETCORE_HTTPS_PORTS)].join(';')
  );
}
