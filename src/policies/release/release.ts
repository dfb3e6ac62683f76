import { hash, randomUUID } from 'node:crypto';
import type { Named } from '../../config/options/containers.ts';
import { list, map, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import type { Resolved, Values } from '../../config/options/option.ts';
import { resolve } from '../../config/options/option.ts';
import { InvalidValue, integerIn, scalar, text } from '../../config/options/scalars.ts';
import type { Report } from '../../config/report.ts';
import { claimType } from '../../gateway/claims.ts';
import { cookieIn } from '../../gateway/cookies.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import { isToken } from '../../gateway/header-list.ts';
import { destinationOptions } from '../../gateway/options.ts';
import type { Policy, RouteContext } from '../../gateway/policy.ts';
import { andThen } from '../../gateway/step.ts';
import { hostsOf } from '../../services/host-list.ts';
import type { WrittenHost } from '../../services/written-host.ts';
import { joinWords, quote, quoteAll } from '../../text.ts';
import { headerName } from '../headers/names.ts';

const ruleOptions = {
  Header: headerName('The request header to look at.'),
  Cookie: text('Or the cookie.'),
  Claim: text('Or the claim, which a caller cannot choose.'),
  Value: text('What it must be. Unset, any value will do.'),
  Version: text('Where such a caller goes. Unset, the value itself names the version.'),
};

const cookieName = scalar('cookie name', { type: 'string' }, (written) => {
  if (isToken(written)) return written;
  throw new InvalidValue(`${quote(written)} is not the name of a cookie.`);
});

const releaseOptions = {
  Rules: list(section('Callers who go to a certain version. The first rule that fits wins.', ruleOptions)),
  Weights: map(
    integerIn(0, 1_000_000)("Each version's share of the other callers. Unset, it is the sum of its hosts' weights."),
  ),
  StickyClaim: text('The claim by which a caller keeps its version.'),
  StickyHeader: headerName('Or the header.'),
  StickyCookie: cookieName('Or the cookie, which is set to a random value if the caller has none.'),
};

const routeOptions = { ReleaseOptions: section('Which `Version` of the hosts a caller gets.', releaseOptions) };
const globalOptions = { ReleaseOptions: groupOf(routeOptions.ReleaseOptions) };

type Options = Resolved<typeof releaseOptions>;
type Shares = ReadonlyMap<string, number>;

const COOKIE_SECONDS = 365 * 86_400;

export const release: Policy = {
  name: 'release',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const own = route.own(routeOptions).ReleaseOptions;
    const group = route.within(gateway.global(globalOptions).ReleaseOptions);
    const isDiscovered = route.hosts.length === 0;
    // A registry may tag versions that nobody means to split by.
    if (isDiscovered ? own === undefined && group === undefined : !checkVersions(route, own, gateway.report))
      return undefined;

    const options = resolve(releaseOptions, [own, group], gateway.report);
    const rules = (options.Rules ?? []).map((rule) => compileRule(rule, gateway.report));
    const hosts = hostsOf(gateway, route);
    const idOf = stickyIdFor(options);
    let last: { hosts: readonly WrittenHost[]; shares: Shares } | undefined;
    const sharesNow = (): Shares => {
      if (last?.hosts !== hosts.current)
        last = { hosts: hosts.current, shares: sharesOf(hosts.current, options.Weights) };
      return last.shares;
    };

    return {
      run(exchange, next) {
        const { outgoing, caller, request } = exchange;
        const shares = sharesNow();
        if (shares.size === 0) return next(exchange);
        const picked = rules.flatMap((rule) => rule(exchange)).find((version) => shares.has(version));
        const id = picked === undefined ? idOf(exchange) : '';
        const newCookie = id === undefined && options.StickyCookie !== undefined ? randomUUID() : undefined;
        outgoing.version =
          picked ?? versionFor(id ?? newCookie ?? caller.claims?.subject ?? caller.address ?? '', shares);
        outgoing.variant += `version ${outgoing.version}\n`;
        exchange.note?.(
          `This caller gets ${quote(outgoing.version)}, by ${picked === undefined ? 'weight' : 'a rule'}.`,
        );
        if (newCookie === undefined) return next(exchange);
        return andThen(next(exchange), (reply) => {
          const secure = request.scheme === 'https' ? '; Secure' : '';
          reply.headers.add(
            'Set-Cookie',
            `${options.StickyCookie}=${newCookie}; Path=/; Max-Age=${COOKIE_SECONDS}; HttpOnly; SameSite=Lax${secure}`,
          );
          return reply;
        });
      },
      describe: () =>
        `Keeps each caller on one version${isDiscovered ? '' : ` of ${joinWords([...sharesNow()].map(([version, share]) => `${quote(version)} (weight ${share})`))}`}.`,
    };
  },
};

/** True if the hosts have versions. */
function checkVersions(route: RouteContext, own: Values<typeof releaseOptions> | undefined, report: Report): boolean {
  const versions = new Set(route.hosts.map(({ version }) => version));
  const place = report.at(route.own(destinationOptions), 'DownstreamHostAndPorts');
  if (versions.has(undefined)) {
    if (versions.size > 1 || own !== undefined)
      report.error(
        'KEY_MISSING',
        place,
        'A gradual release needs a Version on every host.',
        'Add "Version": "v1" to each.',
      );
    return false;
  }
  const { Rules = [], Weights = {} } = own ?? {};
  const named = [
    ...Rules.map((rule) => [rule.Version, report.at(rule, 'Version')] as const),
    ...Object.keys(Weights).map((name) => [name, report.at(Weights, name)] as const),
  ];
  for (const [name, at] of named)
    if (name !== undefined && !versions.has(name))
      report.error(
        'VALUE_INVALID',
        at,
        `No host of this route has the Version ${quote(name)}.`,
        `There is ${quoteAll(versions as Set<string>)}.`,
      );
  return true;
}

/** The result gives the versions that a request asks for. */
function compileRule(rule: Values<typeof ruleOptions>, report: Report): (exchange: Exchange) => readonly string[] {
  const { Header, Cookie, Claim, Value, Version } = rule;
  if ([Header, Cookie, Claim].filter((source) => source !== undefined).length !== 1 && !report.at(rule)?.faulty)
    report.error('VALUE_INVALID', report.at(rule), 'A rule needs exactly one of Header, Cookie and Claim.');
  const valuesOf = readerOf(Claim, Header, Cookie);
  return (exchange) =>
    valuesOf(exchange)
      .filter((value) => Value === undefined || value === Value)
      .map((value) => Version ?? value);
}

function stickyIdFor({ StickyClaim, StickyHeader, StickyCookie }: Options): (exchange: Exchange) => string | undefined {
  const valuesOf = readerOf(StickyClaim, StickyHeader, StickyCookie);
  return (exchange) => valuesOf(exchange)[0];
}

function readerOf(
  claim: string | undefined,
  header: string | undefined,
  cookie: string | undefined,
): (exchange: Exchange) => string[] {
  const type = claim === undefined ? undefined : claimType(claim);
  const key = header?.toLowerCase();
  return ({ caller, request: { headers } }) =>
    [
      ...((type && caller.claims?.valuesOf(type)) ?? []),
      key && headers.get(key),
      cookie && cookieIn(headers, cookie),
    ].filter((value): value is string => Boolean(value));
}

function sharesOf(hosts: readonly WrittenHost[], weights: Named<number> | undefined): Shares {
  const shares = new Map<string, number>();
  for (const { version, weight } of hosts) {
    if (version !== undefined)
      shares.set(version, weights === undefined ? (shares.get(version) ?? 0) + weight : (weights[version] ?? 0));
  }
  return shares;
}

/** Rendezvous hashing: every instance agrees, and raising one version's share moves callers only toward it. */
export function versionFor(id: string, shares: Shares): string {
  let best = { version: '', score: -1 };
  for (const [version, share] of shares) {
    const draw = (hash('sha256', `${version}\n${id}`, 'buffer').readUInt32BE() + 0.5) / 2 ** 32;
    const score = share / -Math.log(draw);
    if (score > best.score) best = { version, score };
  }
  return best.version;
}
