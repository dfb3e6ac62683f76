import { resolve } from '../config/options/option.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { GatewayContext, Policy, RouteContext } from '../gateway/policy.ts';
import type { Next, Outcome } from '../gateway/step.ts';
import type { ServiceHost } from '../services/service-host.ts';
import { messageOf } from '../text.ts';
import { type ProxySettings, readProxySettings } from './forward-proxy.ts';
import { type CallSettings, callService } from './http1/call.ts';
import { type PoolSettings, Pools } from './http1/pool.ts';
import { callOptions, globalOptions, handlerOptions, routeOptions } from './options.ts';
import { followRedirects, MOST_REDIRECTS } from './redirects.ts';

/** The last step of every route. */
export const send: Policy = {
  name: 'send',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    warnOfVersion(gateway, route);
    const { send: call, seconds, follows } = senderFor(gateway, route, 'own');
    return {
      sends: true,
      run: follows ? (exchange) => followRedirects(exchange, call) : call,
      describe: () =>
        `Waits ${seconds} s for the reply to start${follows ? `, and follows up to ${MOST_REDIRECTS} redirects` : ''}.`,
    };
  },
};

export interface Sender {
  /** Sends the outgoing request to its host. */
  readonly send: Next;
  /** Equal for two that connect alike. */
  readonly identity: unknown;
  readonly seconds: number;
  readonly follows: boolean;
}

/** Probes and mirrored copies go `aside`: they connect as the route does, but never take its connections. */
export function senderFor(gateway: GatewayContext, route: RouteContext, lane: 'own' | 'aside'): Sender {
  const { report, resources, clock } = gateway;
  const own = route.own(routeOptions);
  const handler = route.merged('HttpHandlerOptions', handlerOptions) ?? resolve(handlerOptions, [], report);
  const { ConnectTimeout, MaxResponseHeadersSize } = route.inherited(callOptions);
  const seconds =
    [own.Timeout ?? 0, gateway.global(callOptions).Timeout].find((timeout) => timeout > 0) ??
    callOptions.Timeout.default;

  const isLimited =
    lane === 'own' && handler.MaxConnectionsPerServer > 0 && handler.MaxConnectionsPerServer < 2 ** 31 - 1;
  const poolSettings: PoolSettings = {
    mostConnections: isLimited ? handler.MaxConnectionsPerServer : Infinity,
    lifetime: handler.PooledConnectionLifetimeSeconds < 0 ? Infinity : handler.PooledConnectionLifetimeSeconds * 1000,
    idleTimeout: handler.PooledConnectionIdleTimeoutSeconds * 1000,
    connectTimeout: ConnectTimeout * 1000,
    verifiesCertificate: own.DangerousAcceptAnyServerCertificateValidator !== true,
    proxies: handler.UseProxy ? systemProxies(gateway, handler) : undefined,
  };
  // A limit counts one route's connections, so that route gets pools of its own.
  const identity = ['pools', lane, poolSettings, isLimited && route.name];
  const pools = resources.keep(identity, () => new Pools(poolSettings, clock));
  const settings: CallSettings = { largestReplyHead: MaxResponseHeadersSize, clock };
  function send(exchange: Exchange): Outcome {
    exchange.outgoing.timeout ??= seconds * 1000;
    return callService(exchange, pools.for(exchange.outgoing.host as ServiceHost), settings);
  }
  return { send, identity, seconds, follows: handler.AllowAutoRedirect };
}

function warnOfVersion({ report }: GatewayContext, route: RouteContext): void {
  const own = route.own(routeOptions);
  const remedy = 'HTTP/1.1 is used.';
  if (own.DownstreamHttpVersion !== undefined && own.DownstreamHttpVersion !== '1.1') {
    report.warn(
      'SETTING_INACTIVE',
      report.at(own, 'DownstreamHttpVersion'),
      'DownstreamHttpVersion has no effect: only 1.1 is supported yet.',
      remedy,
    );
  } else if (own.DownstreamHttpVersionPolicy === 'RequestVersionOrHigher') {
    report.warn(
      'SETTING_INACTIVE',
      report.at(own, 'DownstreamHttpVersionPolicy'),
      'RequestVersionOrHigher has no effect: no higher version is supported yet.',
      remedy,
    );
  }
}

function systemProxies(
  { report, variables }: GatewayContext,
  handler: { UseProxy: boolean },
): ProxySettings | undefined {
  try {
    return readProxySettings(variables);
  } catch (error) {
    return report.error(
      'VALUE_INVALID',
      report.at(handler, 'UseProxy'),
      `UseProxy is on, but ${messageOf(error)}.`,
      'Write it as http://host:port.',
    );
  }
}
