import { list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, InvalidValue, integerIn, scalar } from '../../config/options/scalars.ts';
import { addVary, HeaderList, tokensIn } from '../../gateway/header-list.ts';
import { httpMethod } from '../../gateway/options.ts';
import type { Policy } from '../../gateway/policy.ts';
import { preflightMethod } from '../../gateway/preflight.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse, replyOf } from '../../gateway/reply.ts';
import { andThen } from '../../gateway/step.ts';
import { joinWords, quote } from '../../text.ts';
import { headerName } from '../headers/names.ts';

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/(\*\.)?([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?$/;

const origin = scalar('origin', { type: 'string' }, (written) => {
  const text = written
    .trim()
    .toLowerCase()
    .replace(/\/$/, '')
    .replace(/^(http:.*):80$|^(https:.*):443$/, '$1$2');
  if (text === '*' || ORIGIN.test(text)) return text;
  throw new InvalidValue(
    `${quote(written)} is not an origin.`,
    'Write "https://shop.example", "https://*.shop.example" or "*".',
  );
});

const corsOptions = {
  Enabled: flag('`false` leaves CORS to the service.', { default: true }),
  AllowedOrigins: list(
    origin(
      'Origins whose scripts may call: `https://shop.example`, `https://*.shop.example` for its subdomains, or `*`. Required.',
    ),
  ),
  AllowedMethods: list(httpMethod('Methods that a preflight may ask for. None means any that the route takes.')),
  AllowedHeaders: list(headerName('Headers that a preflight may ask for. None means any.')),
  ExposedHeaders: list(
    headerName(
      "Reply headers that scripts may read, beside `Retry-After`, `WWW-Authenticate`, the rate limit's and gRPC's.",
    ),
  ),
  AllowCredentials: flag('Scripts may send cookies. It cannot go with the origin `*`.', { default: false }),
  MaxAge: integerIn(0)("Seconds for which a browser may keep a preflight's answer.", { default: 600 }),
};

const routeOptions = {
  CorsOptions: section("Answers browsers' preflights, and marks replies for other origins' scripts.", corsOptions),
};
const globalOptions = { CorsOptions: groupOf(routeOptions.CorsOptions) };

const ALWAYS_EXPOSED = [
  'Retry-After',
  'WWW-Authenticate',
  'X-RateLimit-Limit',
  'X-RateLimit-Remaining',
  'X-RateLimit-Reset',
  'grpc-status',
  'grpc-message',
];

export const cors: Policy = {
  name: 'cors',
  routeOptions,
  globalOptions,
  facesCaller: true,
  prepare: (gateway) => (route) => {
    const { report } = gateway;
    const options = route.merged('CorsOptions', corsOptions);
    if (!options?.Enabled) return undefined;
    const { AllowedOrigins: origins, AllowedMethods: methods, AllowCredentials, MaxAge, ExposedHeaders = [] } = options;
    if (origins === undefined)
      return report.error(
        'KEY_MISSING',
        report.at(options),
        'CorsOptions has no AllowedOrigins.',
        'Add "AllowedOrigins": ["https://shop.example"].',
      );
    const isOpen = origins.includes('*');
    if (isOpen && AllowCredentials)
      return report.error(
        'VALUE_INVALID',
        report.at(options, 'AllowCredentials'),
        "With the origin *, AllowCredentials would let every site act with a user's cookies.",
        'List the origins.',
      );

    const isAllowed = originTest(origins);
    const allowedHeaders = options.AllowedHeaders?.map((name) => name.toLowerCase());
    const exposed = [...ALWAYS_EXPOSED, ...ExposedHeaders].join(', ');

    function allow(headers: HeaderList, from: string): void {
      headers.add('Access-Control-Allow-Origin', isOpen ? '*' : from);
      if (AllowCredentials) headers.add('Access-Control-Allow-Credentials', 'true');
    }

    function answerPreflight(asked: HeaderList, from: string, method: string): Reply {
      if (!isAllowed(from)) return refuse('ORIGIN_REFUSED', `AllowedOrigins lacks ${quote(from)}`);
      if (methods?.includes(method.toUpperCase()) === false)
        return refuse('ORIGIN_REFUSED', `AllowedMethods lacks ${quote(method)}`);
      const names = tokensIn(asked.get('access-control-request-headers') ?? '').filter(Boolean);
      const refused = names.find((name) => allowedHeaders?.includes(name) === false);
      if (refused !== undefined) return refuse('ORIGIN_REFUSED', `AllowedHeaders lacks ${quote(refused)}`);

      const headers = new HeaderList(['Vary', 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers']);
      allow(headers, from);
      headers.add('Access-Control-Allow-Methods', method);
      if (names.length > 0) headers.add('Access-Control-Allow-Headers', names.join(', '));
      headers.add('Access-Control-Max-Age', String(MaxAge));
      return replyOf(204, headers);
    }

    return {
      answersPreflights: true,
      run(exchange, next) {
        const { request, note } = exchange;
        const from = request.headers.get('origin');
        const method = preflightMethod(request);
        if (from !== undefined && method !== undefined) return answerPreflight(request.headers, from, method);
        // Browsers apply no CORS to a WebSocket, and send cookies with it.
        if (
          request.protocol === 'websocket' &&
          from !== undefined &&
          !isAllowed(from) &&
          from.toLowerCase().split('//')[1] !== request.host.toLowerCase()
        )
          return refuse('ORIGIN_REFUSED', `AllowedOrigins lacks ${quote(from)}`);
        if (from !== undefined) note?.(`Scripts of ${quote(from)} may ${isAllowed(from) ? '' : 'not '}read the reply.`);
        return andThen(next(exchange), (reply) => {
          const { headers } = reply;
          // The service's own answer could be wider than this one, and browsers refuse two.
          headers.removeWhere((key) => key.startsWith('access-control-allow-'));
          addVary(headers, 'Origin');
          if (from === undefined || !isAllowed(from)) return reply;
          allow(headers, from);
          headers.add('Access-Control-Expose-Headers', exposed);
          return reply;
        });
      },
      describe: () => `Answers preflights, and lets in scripts of ${isOpen ? 'any origin' : joinWords(origins)}.`,
    };
  },
};

export function originTest(allowed: readonly string[]): (origin: string) => boolean {
  if (allowed.includes('*')) return () => true;
  const exact = new Set(allowed);
  const families = allowed.filter((entry) => entry.includes('*')).map((entry) => entry.split('*') as [string, string]);
  return (sent) => {
    const text = sent.toLowerCase();
    if (text.includes('*') || !ORIGIN.test(text)) return false;
    return exact.has(text) || families.some(([start, end]) => text.startsWith(start) && text.endsWith(end));
  };
}
