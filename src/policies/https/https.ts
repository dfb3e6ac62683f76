import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, integerIn, oneOf, timeSpan } from '../../config/options/scalars.ts';
import { HeaderList } from '../../gateway/header-list.ts';
import type { GatewayContext, Policy } from '../../gateway/policy.ts';
import { refuse, replyOf } from '../../gateway/reply.ts';
import { andThen } from '../../gateway/step.ts';
import { hostSpellings } from '../../routing/route-rule.ts';

const httpsOptions = {
  Redirect: flag('Send a request that came over plain HTTP to the same address over HTTPS.', { default: false }),
  Port: integerIn(
    1,
    65_535,
  )('The port to send it to. Unset, it is `ASPNETCORE_HTTPS_PORT`, else that of the first `https` listener, else 443.'),
  RedirectStatusCode: oneOf('301', '302', '307', '308')('Its status.', { default: '307' }),
  HstsMaxAge: timeSpan(
    'Sends `Strict-Transport-Security` over HTTPS, for so long. As in ASP.NET, never to `localhost`.',
  ),
  HstsIncludeSubDomains: flag('Adds `includeSubDomains` to it.', { default: false }),
  HstsPreload: flag('Adds `preload`.', { default: false }),
};

const routeOptions = { HttpsOptions: section('The redirect to HTTPS, and HSTS.', httpsOptions) };
const globalOptions = { HttpsOptions: groupOf(routeOptions.HttpsOptions) };

const LOOPBACK = ['localhost', '127.0.0.1', '[::1]'];

/** Filled in once a listener has its port. */
export function securePortIn({ resources }: GatewayContext): { port: number | undefined } {
  return resources.keep(['secure port'], () => ({ port: undefined }));
}

export const https: Policy = {
  name: 'https',
  routeOptions,
  globalOptions,
  facesCaller: true,
  coversOwnPaths: true,
  prepare(gateway) {
    const listening = gateway.once(securePortIn);
    const given = Number(gateway.variables.ASPNETCORE_HTTPS_PORT) || undefined;
    return (route) => {
      const options = route.merged('HttpsOptions', httpsOptions);
      if (options === undefined) return undefined;
      const { Redirect, Port = given, RedirectStatusCode, HstsMaxAge, HstsIncludeSubDomains, HstsPreload } = options;
      if (HstsMaxAge === undefined && (HstsIncludeSubDomains || HstsPreload))
        gateway.report.warn(
          'SETTING_INACTIVE',
          gateway.report.at(options),
          'No HSTS header is sent without HstsMaxAge.',
          'Add "HstsMaxAge": "365.00:00:00".',
        );
      if (!Redirect && HstsMaxAge === undefined) return undefined;
      const hsts =
        HstsMaxAge === undefined
          ? undefined
          : `max-age=${Math.floor(HstsMaxAge)}${HstsIncludeSubDomains ? '; includeSubDomains' : ''}${HstsPreload ? '; preload' : ''}`;

      return {
        run(exchange, next) {
          const { request, caller } = exchange;
          const [name] = hostSpellings(request.host);
          const forwarded = caller.isBehindProxy
            ? request.headers.get('x-forwarded-proto')?.split(',').at(-1)?.trim().toLowerCase()
            : undefined;
          if ((forwarded ?? request.scheme) !== 'https' && forwarded !== 'wss') {
            if (!Redirect) return next(exchange);
            if (name === '') return refuse('HOST_REFUSED', 'there is no Host to redirect to');
            const port = Port ?? (forwarded === undefined ? listening.port : undefined) ?? 443;
            const location = `https://${name}${port === 443 ? '' : `:${port}`}${request.path}${request.query === undefined ? '' : `?${request.query}`}`;
            exchange.note?.(`It answers ${RedirectStatusCode}, to ${location}.`);
            return replyOf(Number(RedirectStatusCode), new HeaderList(['Location', location]));
          }
          if (hsts === undefined || LOOPBACK.includes(name)) return next(exchange);
          return andThen(next(exchange), (reply) => {
            reply.headers.set('Strict-Transport-Security', hsts, 'strict-transport-security');
            return reply;
          });
        },
        describe: () =>
          `${[...(Redirect ? ['Redirects plain HTTP'] : []), ...(hsts === undefined ? [] : ['Sends HSTS'])].join('. ')}.`,
      };
    };
  },
};
