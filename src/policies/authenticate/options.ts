import { anything, list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { type Resolved, resolve, type Values } from '../../config/options/option.ts';
import { flag, integerIn, text } from '../../config/options/scalars.ts';
import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import type { GatewayContext, RouteContext } from '../../gateway/policy.ts';

export const responseOptions = {
  StatusCode: integerIn(200, 999)('Its status.', { default: 401 }),
  Body: anything('Its body: JSON, or text that is sent as it is. Unset keeps the usual one.'),
  ContentType: text("The body's type.", { default: 'application/json; charset=utf-8' }),
};

const accessOptions = {
  AuthenticationProviderKeys: list(
    text(
      "Names of schemes, tried in order; the first that accepts the caller wins. A route's own replace the global ones.",
    ),
    { protects: true },
  ),
  AuthenticationProviderKey: text('The old spelling, for one scheme. It is tried first.', { protects: true }),
  AllowedScopes: list(text('The token must have one of these in `scope` or `scp`.'), { protects: true }),
  RequireAllScopes: flag('The token must have all of `AllowedScopes`.', { default: false, protects: true }),
  RequiredPermissions: list(text('The token must have all of these in `permission` or `permissions`.'), {
    protects: true,
  }),
  RequireTwoFactor: flag("The token's `amr` or `acr` must hold `mfa`.", { default: false, protects: true }),
  AllowAnonymous: flag('Turn off the token check, and all that this section asks for.', { default: false }),
  MissingTokenResponse: section('The answer to a caller without credentials.', responseOptions),
  ExpiredTokenResponse: section('The answer to a token that is genuine but has expired.', responseOptions),
  InvalidTokenResponse: section('The answer to any other credentials that are refused.', responseOptions),
};

export const routeOptions = { AuthenticationOptions: section('Who may call.', accessOptions, { protects: true }) };

export const globalOptions = { AuthenticationOptions: groupOf(routeOptions.AuthenticationOptions) };

export type WrittenAccess = Values<typeof accessOptions>;

export interface SchemeName {
  readonly name: string;
  readonly place: Node | undefined;
}

export function schemeNamesIn(written: WrittenAccess | undefined, report: Report): SchemeName[] {
  if (written === undefined) return [];
  const { AuthenticationProviderKey: single, AuthenticationProviderKeys: several = [] } = written;
  const names = several.map((name, index) => ({ name, place: report.at(several, index) }));
  if (single !== undefined) names.unshift({ name: single, place: report.at(written, 'AuthenticationProviderKey') });
  return names.filter(
    ({ name }, index) => name.trim() !== '' && names.findIndex((other) => other.name === name) === index,
  );
}

export type Access = Resolved<typeof accessOptions>;

/** A route's `AuthenticationOptions`, with the global ones merged in field by field. */
export function accessFor(gateway: GatewayContext): (route: RouteContext) => Access {
  const global = gateway.global(globalOptions).AuthenticationOptions;
  return (route) =>
    resolve(accessOptions, [route.own(routeOptions).AuthenticationOptions, route.within(global)], gateway.report);
}

/** The first of the settings that ask more of a caller than credentials. */
export function demandIn(access: WrittenAccess | Access): keyof Access | undefined {
  if (access.AllowedScopes?.length) return 'AllowedScopes';
  if (access.RequiredPermissions?.length) return 'RequiredPermissions';
  return access.RequireTwoFactor ? 'RequireTwoFactor' : undefined;
}
