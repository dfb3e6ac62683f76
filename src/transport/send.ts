import { resolve } from '../config/options/option.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { GatewayContext, Policy, RouteContext } from '../gateway/policy.ts';
import type { Next, Outcome } from '../gateway/step.ts';
import type { ServiceHost } from '../services/service-host.ts';
import { messageOf } from '../text.ts';
import { type ProxySettings, readProxySettings } from './forward-proxy.ts';
import { type CallSettings, callService } from './http1/call.ts';
import { type PoolSettings, Pools } from './http1/pool.ts';
import { callOverHttp2 } from './http2/call.ts';
import { callOptions, globalOptions, handlerOptions, routeOptions } from './options.ts';
import { followRedirects, MOST_REDIRECTS } from './redirects.ts';
import { serviceTlsOf } from './tls.ts';
import type { VersionChoice } from './version.ts';
import { describeVersion, versionOf } from './version.ts';

/** The last step of every route. */
export const send: Policy = {
  name: 'send',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const { send: call, seconds, follows, version } = senderFor(gateway, route, 'own');
    return {
      sends: true,
      run: follows ? (exchange) => followRedirects(exchange, call) : call,
      describe: () =>
        `Waits ${seconds} s for the reply to start${describeVersion(version)}${follows ? `, and follows up to ${MOST_REDIRECTS} redirects` : ''}.`,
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
  readonly version: VersionChoice;
}

/** Probes and mirrored copies go `aside`: they connect as the route does, but never take its connections. */
export function senderFor(gateway: GatewayContext, route: RouteContext, purpose: 'own' | 'aside'): Sender {
  const { report, resources, clock } = gateway;
  const own = route.own(routeOptions);
  const handler = route.merged('HttpHandlerOptions', handlerOptions) ?? resolve(handlerOptions, [], report);
  const { ConnectTimeout, MaxResponseHeadersSize } = route.inherited(callOptions);
  const seconds =
    [own.Timeout ?? 0, gateway.global(callOptions).Timeout].find((timeout) => timeout > 0) ??
    callOptions.Timeout.default;

  const isLimited =
    purpose === 'own' && handler.MaxConnectionsPerServer > 0 && handler.MaxConnectionsPerServer < 2 ** 31 - 1;
  const poolSettings: PoolSettings = {
    mostConnections: isLimited ? handler.MaxConnectionsPerServer : Infinity,
    lifetime: handler.PooledConnectionLifetimeSeconds < 0 ? Infinity : handler.PooledConnectionLifetimeSeconds * 1000,
    idleTimeout: handler.PooledConnectionIdleTimeoutSeconds * 1000,
    connectTimeout: ConnectTimeout * 1000,
    tls: serviceTlsOf(gateway, route, own.DangerousAcceptAnyServerCertificateValidator !== true),
    proxies: handler.UseProxy ? systemProxies(gateway, handler) : undefined,
  };
  // A limit counts one route's connections, so that route gets pools of its own.
  const identity = ['pools', purpose, poolSettings, isLimited && route.name];
  const pools = resources.keep(identity, () => new Pools(poolSettings, clock));
  const settings: CallSettings = { largestReplyHead: MaxResponseHeadersSize, clock };
  const version = versionOf(gateway, route);
  const overHttp1: Next = (exchange) =>
    callService(exchange, pools.for(exchange.outgoing.host as ServiceHost), settings);
  function send(exchange: Exchange): Outcome {
    const { outgoing, request } = exchange;
    const host = outgoing.host as ServiceHost;
    outgoing.timeout ??= seconds * 1000;
    const staysLow =
      version === 'http1' || (version === 'http2-if-offered' && !host.secure) || request.protocol === 'websocket';
    if (staysLow && !outgoing.needsHttp2) return overHttp1(exchange);
    const mayFallBack = version !== 'http2' && !outgoing.needsHttp2;
    // Any caller can claim to speak gRPC, so that alone never makes us dial a host again that has said no.
    return callOverHttp2(exchange, pools.for(host), settings, mayFallBack ? overHttp1 : undefined, version === 'http2');
  }
  return { send, identity, seconds, version, follows: handler.AllowAutoRedirect };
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
