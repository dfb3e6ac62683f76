import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, quote } from '../text.ts';
import type { Gateway } from './gateway.ts';
import { applyLimits, createHttp1Server } from './http1/server.ts';
import { StartError } from './resources.ts';

export interface Listening {
  /** With the ports that were chosen where 0 was asked for. */
  readonly urls: readonly string[];
  /** Stops accepting, lets the requests in flight finish, and releases everything. */
  close(): Promise<void>;
}

interface Address {
  readonly name: string;
  readonly port: number;
}

/** Opens ASP.NET's forms of address, joined by `;`, and starts the gateway once all are open. */
export async function listen(gateway: Gateway, given: string | undefined): Promise<Listening> {
  const written = given || gateway.current.context.variables.ASPNETCORE_URLS || gateway.current.urls;
  const addresses = written
    .split(';')
    .filter((url) => url.trim() !== '')
    .map(parseAddress);
  if (addresses.length === 0)
    throw new StartError('There is no address to listen on. Give one, such as http://127.0.0.1:5000.');

  const { resources } = gateway.current.context;
  await resources.open();
  const servers: Server[] = [];
  const open = async (host: string | undefined, port: number): Promise<number> => {
    const server = createHttp1Server(gateway);
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
    servers.push(
      server.on('error', (error) =>
        gateway.log.trouble({ cause: error.message }, 'A connection could not be accepted'),
      ),
    );
    return (server.address() as AddressInfo).port;
  };

  const urls: string[] = [];
  for (const { name, port } of addresses) {
    try {
      const host =
        name === '*' || name === '+' ? undefined : name === 'localhost' ? '127.0.0.1' : name.replace(/^\[|\]$/g, '');
      const chosen = await open(host, port);
      // As in Kestrel, localhost is both loopback addresses, where the machine has both.
      if (name === 'localhost') await open('::1', chosen).catch(() => undefined);
      urls.push(`http://${host === undefined ? '0.0.0.0' : name}:${chosen}`);
    } catch (error) {
      for (const server of servers) server.close().closeAllConnections();
      resources.abandon();
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      throw new StartError(
        `Cannot listen on ${name}:${port}: ${isTaken ? 'the port is in use' : messageOf(error)}. Choose another address with --urls.`,
      );
    }
  }

  gateway.onReload = () => {
    for (const server of servers) applyLimits(server, gateway);
  };
  gateway.start();

  let closing: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    const closed = servers.map((server) => once(server.close(), 'close'));
    const unfinished = await gateway.drain();
    if (unfinished > 0)
      gateway.log.warn({ requests: unfinished }, 'DrainTimeout passed; closing the remaining connections');
    for (const server of servers) server.closeAllConnections();
    await Promise.all(closed);
  };
  return { urls, close: () => (closing ??= close()) };
}

function parseAddress(url: string): Address {
  const [, scheme, name, port = '80'] =
    /^(https?):\/\/([\w.*+-]+|\[[0-9a-f:.]+\])(?::(\d{1,5}))?\/?$/.exec(url.trim().toLowerCase()) ?? [];
  if (name === undefined || Number(port) > 65_535) {
    throw new StartError(
      `${quote(url)} is not an address to listen on. Write it as http://127.0.0.1:5000 or http://*:5000.`,
    );
  }
  if (scheme === 'https') {
    throw new StartError(
      `Cannot listen on ${url}: TLS toward callers is not supported yet. Use http:// behind a proxy that ends TLS.`,
    );
  }
  return { name, port: Number(port) };
}
