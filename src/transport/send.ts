import { resolve } from '../config/options/option.ts';
import type { GatewayContext, Policy, RouteContext } from '../gateway/policy.ts';
import type { Next } from '../gateway/step.ts';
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
  prepare(gateway) {
    const { report, resources, clock } = gateway;
    const global = gateway.global(globalOptions);

    return (route) => {
      const own = route.own(routeOptions);
      const handler = resolve(
        handlerOptions,
        [own.HttpHandlerOptions, route.within(global.HttpHandlerOptions)],
        report,
      );
      const { ConnectTimeout, MaxResponseHeadersSize } = route.inherited(callOptions);
      const seconds = [own.Timeout ?? 0, global.Timeout].find((timeout) => timeout > 0) ?? callOptions.Timeout.default;
      warnOfVersion(gateway, route);

      const isLimited = handler.MaxConnectionsPerServer > 0 && handler.MaxConnectionsPerServer < 2 ** 31 - 1;
      const poolSettings: PoolSettings = {
        mostConnections: isLimited ? handler.MaxConnectionsPerServer : Infinity,
        lifetime:
          handler.PooledConnectionLifetimeSeconds < 0 ? Infinity : handler.PooledConnectionLifetimeSeconds * 1000,
        idleTimeout: handler.PooledConnectionIdleTimeoutSeconds * 1000,
        connectTimeout: ConnectTimeout * 1000,
        verifiesCertificate: own.DangerousAcceptAnyServerCertificateValidator !== true,
        proxies: handler.UseProxy ? systemProxies(gateway, handler) : undefined,
      };
      // A limit counts one route's connections, so that route gets pools of its own.
      const pools = resources.keep(
        ['pools', poolSettings, isLimited && route.name],
        () => new Pools(poolSettings, clock),
      );
      const settings: CallSettings = { timeout: seconds * 1000, largestReplyHead: MaxResponseHeadersSize, clock };
      const call: Next = (exchange) =>
        callService(exchange, pools.for(exchange.outgoing.host as ServiceHost), settings);

      return {
        sends: true,
        run: handler.AllowAutoRedirect ? (exchange) => followRedirects(exchange, call) : call,
        describe: () =>
          `Waits ${seconds} s for the reply to start${handler.AllowAutoRedirect ? `, and follows up to ${MOST_REDIRECTS} redirects` : ''}.`,
      };
    };
  },
};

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
