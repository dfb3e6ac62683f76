import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { systemClock } from './clock.ts';
import type { ConfigurationInput } from './config/read.ts';
import { compile } from './gateway/compile.ts';
import { Gateway } from './gateway/gateway.ts';
import { visit } from './gateway/http1/node-request.ts';
import { listen } from './gateway/listeners/listen.ts';
import { visitUpgrade } from './gateway/websocket/upgrade.ts';
import { createLog } from './telemetry/log.ts';

export { ConfigurationError, type Problem } from './config/problem.ts';

/** A file or folder, several of them, or the settings themselves. Files are reloaded when they change. */
export type ConfigurationSource = string | readonly string[] | object;

export interface HandlerOptions {
  /** Chooses files such as `ocelot.Staging.json`. By default `MARGAY_ENVIRONMENT`, `ASPNETCORE_ENVIRONMENT` or `Production`. */
  readonly environment?: string;
  /** Gets a line of JSON for each log entry, in place of standard output. */
  readonly logStream?: { write(line: string): unknown };
}

export interface GatewayOptions extends HandlerOptions {
  /** As `--urls`. Port 0 takes any free port. */
  readonly urls?: string;
}

export interface RunningGateway {
  readonly urls: readonly string[];
  /** Drops the cached replies of a `Region`. */
  purgeCache(region: string): Promise<void>;
  /** Stops accepting requests, and resolves once those in flight have finished or `DrainTimeout` has passed. */
  close(): Promise<void>;
}

export interface GatewayHandler {
  /** A request that no route matches goes to `next` if there is one, and gets 404 if not. */
  (request: IncomingMessage, response: ServerResponse, next?: () => void): void;
  /** Drops the cached replies of a `Region`. */
  purgeCache(region: string): Promise<void>;
  /** Serves WebSockets too: `server.on('upgrade', handler.upgrade)`. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
  /** Stops watching files, waits for the requests in flight, and closes the connections to services. */
  close(): Promise<void>;
}

/** Starts a gateway. Rejects with `ConfigurationError` if the configuration has errors. */
export async function startGateway(source: ConfigurationSource, options: GatewayOptions = {}): Promise<RunningGateway> {
  const gateway = load(source, options);
  const listening = await listen(gateway, options.urls);
  gateway.announce('Listening', listening.urls);
  return { ...listening, purgeCache: (region) => gateway.purgeCache(region) };
}

/** Gives a handler to mount in an existing `node:http` or Express server. Rejects as `startGateway` does. */
export async function createHandler(
  source: ConfigurationSource,
  options: HandlerOptions = {},
): Promise<GatewayHandler> {
  const gateway = load(source, options);
  await gateway.open();
  if (gateway.current.own.privately.size > 0)
    gateway.log.warn(
      {},
      'A handler opens no listener, so the admin API or metrics with Urls of their own are not served',
    );
  gateway.start();
  gateway.announce('Ready');
  const handle = (request: IncomingMessage, response: ServerResponse, next?: () => void): void =>
    visit(gateway, request, response, { fallThrough: next });
  const close = async (): Promise<void> => {
    await gateway.drain();
  };
  return Object.assign(handle, {
    close,
    upgrade: visitUpgrade.bind(undefined, gateway),
    purgeCache: (region: string) => gateway.purgeCache(region),
  });
}

function load(source: ConfigurationSource, { environment, logStream }: HandlerOptions): Gateway {
  const paths = typeof source === 'string' ? [source] : Array.isArray(source) ? source : undefined;
  const input: ConfigurationInput = {
    source: paths ?? { settings: source as object },
    environment,
    variables: process.env,
  };
  return new Gateway(input, compile(input, { clock: systemClock, log: createLog(systemClock, logStream) }), false);
}
