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
  /** Set where it serves only the own paths that ask for these `urls`. */
  readonly only?: string | undefined;
  endpointIn(endpoints: Endpoints): Endpoint | undefined;
}

/** Opens the configuration's endpoints and the `given` addresses, and starts the gateway once all are open. */
export async function listen(gateway: Gateway, given: string | undefined): Promise<Listening> {
  const wanted = wantedBy(gateway.current, given);
  await gateway.open();
  const { privatePorts } = gateway.current.running;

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
    const chosen = (server.address() as AddressInfo).port;
    if (entry.only !== undefined) privatePorts.set(chosen, entry.only);
    return chosen;
  };

  const urls: string[] = [];
  const privateUrls: string[] = [];
  for (const entry of wanted) {
    const { isSecure, name, port } = entry.address;
    try {
      const host =
        name === '*' || name === '+' ? undefined : name === 'localhost' ? '127.0.0.1' : name.replace(/^\[|\]$/g, '');
      const chosen = await open(entry, host, port);
      // As in Kestrel, localhost is both loopback addresses, where the machine has both.
      if (name === 'localhost') await open(entry, '::1', chosen).catch(() => undefined);
      if (isSecure && entry.only === undefined) gateway.current.context.once(securePortIn).port ??= chosen;
      (entry.only === undefined ? urls : privateUrls).push(
        `${isSecure ? 'https' : 'http'}://${host === undefined ? '0.0.0.0' : name}:${chosen}`,
      );
    } catch (error) {
      for (const listener of listeners.keys()) {
        void listener.close();
        listener.closeAllConnections();
      }
      gateway.abandon();
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      throw new StartError(
        `Cannot listen on ${name}:${port}: ${isTaken ? 'the port is in use' : messageOf(error)}. Choose another address.`,
      );
    }
  }

  gateway.onReload = () => {
    const listenedOn = new Set(privatePorts.values());
    for (const own of gateway.current.own.privately.keys())
      if (!listenedOn.has(own)) gateway.log.warn({ listener: own }, 'A new listener is opened only at the next start');
    for (const [listener, { endpointIn }] of listeners) listener.update(endpointIn(gateway.current.endpoints));
  };
  gateway.start(urls);
  if (privateUrls.length > 0) gateway.log.notice({ privateUrls }, 'Listening for the admin API or metrics');

  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    await gateway.leave();
    const closed = [...listeners.keys()].map((listener) => listener.close());
    const unfinished = await gateway.drain(() =>
      Promise.all([...listeners.keys()].map((listener) => listener.linger())),
    );
    if (unfinished > 0)
      gateway.log.warn({ requests: unfinished }, 'DrainTimeout passed; closing the remaining connections');
    await Promise.all([...listeners.keys()].map((listener) => listener.flush()));
    for (const listener of listeners.keys()) listener.closeAllConnections();
    await Promise.all(closed);
  };
  return { urls, close: () => (closing ??= close()) };
}

function wantedBy({ context, endpoints, urls, own: { privately } }: Compiled, given: string | undefined): Wanted[] {
  const named = [...endpoints.named].map(
    ([name, { address }]): Wanted => ({ address, endpointIn: (all) => all.named.get(name) }),
  );
  const written = given || (named.length > 0 ? '' : urlsIn(context.variables) || urls);
  const wantedIn = (list: string, only?: string): Wanted[] =>
    list.split(';').flatMap((url): Wanted | [] => {
      if (url.trim() === '') return [];
      const address = parseListenAddress(url);
      if (address === undefined) throw new StartError(`${quote(url)} is not an address to listen on. ${ADDRESS_FORMS}`);
      if (only === undefined && address.port !== 0 && named.some((other) => other.address.port === address.port))
        return [];
      if (address.isSecure && endpoints.usual.tls === undefined)
        throw new StartError(`${url} needs a certificate. ${NO_CERTIFICATE}`);
      return { address, only, endpointIn: ({ usual }) => usual };
    });
  const open = [...wantedIn(written), ...named];
  if (open.length === 0) throw new StartError(`There is no address to listen on. ${ADDRESS_FORMS}`);
  const own = [...privately.keys()].flatMap((list) => wantedIn(list, list));
  // A request's port is what tells the two kinds apart.
  if (own.some(({ address: { port } }) => port !== 0 && open.some(({ address }) => address.port === port)))
    throw new StartError('The Urls of the admin API and of the metrics need ports of their own.');
  return [...open, ...own];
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
