import { nearest } from '../../config/options/nearest.ts';
import type { Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { identityScheme } from '../../identity/scheme.ts';
import { pluginScheme } from '../../plugins/adapters.ts';
import type { ExtensionOf } from '../../plugins/plugins.ts';
import { quote, quoteAll } from '../../text.ts';
import { cookieScheme } from '../browser-session/cookie-scheme.ts';
import { cookieOptions } from '../browser-session/options.ts';
import { apiKeyScheme } from './api-key-scheme.ts';
import { bearerScheme } from './bearer-scheme.ts';
import { certificateScheme } from './certificate-scheme.ts';
import { globalOptions, routeOptions, type SchemeName, schemeNamesIn } from './options.ts';
import type { Scheme } from './scheme.ts';
import { schemeSections, type WrittenScheme } from './scheme-options.ts';

export interface Schemes {
  readonly byName: ReadonlyMap<string, Scheme>;
  /** As written. A plugin's scheme has none. */
  readonly definitions: ReadonlyMap<string, WrittenScheme>;
  readonly defaultName: string | undefined;
}

type Sections = Values<typeof schemeSections>;

/** Builds every scheme that the settings define, and refuses each name that is used and not defined. */
export function readSchemes(gateway: GatewayContext): Schemes {
  const { report } = gateway;
  const sections = gateway.sections(schemeSections);
  const { named, nameless } = homeMadeSchemes(sections, report);
  const definitions = new Map([...named, ...Object.entries(sections.Authentication?.Schemes ?? {})]);

  const fromPlugins = gateway.plugins.namesOf('schemes').map((name): [string, Scheme] => {
    const extension = gateway.plugins.find('schemes', name) as ExtensionOf<'schemes'>;
    if (definitions.has(name))
      report.error(
        'SCHEME_INVALID',
        extension.context.plugin.place,
        `The settings define ${quote(name)} too, beside ${extension.label}.`,
        'Rename one.',
      );
    return [name, pluginScheme(extension)];
  });
  const defined = new Set([...definitions.keys(), ...fromPlugins.map(([name]) => name)]);
  const undefinedNames = new Map<string, SchemeName>();
  for (const used of namesInUse(gateway, sections)) {
    const wasRefused =
      sections.Authentication?.Schemes !== undefined && report.refused(sections.Authentication.Schemes, used.name);
    if (!defined.has(used.name) && !undefinedNames.has(used.name) && !wasRefused) undefinedNames.set(used.name, used);
  }
  for (const { name, place } of undefinedNames.values()) {
    const [only] = nameless;
    if (only !== undefined && nameless.length === 1 && undefinedNames.size === 1) {
      definitions.set(name, only.written);
      const cause = `No scheme is called ${quote(name)}, so the ${only.section} section is taken to describe it.`;
      report.warn('SCHEME_ASSUMED', place, cause, 'Define it under Authentication.Schemes to be sure.');
    } else
      report.error('SCHEME_UNDEFINED', place, `No scheme is called ${quote(name)}.`, remedyFor(name, [...defined]));
  }

  const byName = new Map([
    ...fromPlugins,
    ...[...definitions].map(([name, written]): [string, Scheme] => [name, schemeFrom(written, gateway)]),
  ]);
  return { byName, definitions, defaultName: sections.Authentication?.DefaultScheme };
}

export function schemeBlock(name: string): string {
  return `"Authentication": { "Schemes": { ${JSON.stringify(name)}: { "Authority": "https://id.example", "Audience": "api" } } }`;
}

function remedyFor(name: string, defined: readonly string[]): string {
  const meant = nearest(name, defined);
  const hint =
    meant !== undefined
      ? `Did you mean ${quote(meant)}? `
      : defined.length > 0
        ? `There is only ${quoteAll(defined)}. `
        : '';
  return `${hint}Ocelot defines schemes in C#; here, add this to appsettings.json or ocelot.json: ${schemeBlock(name)}`;
}

function namesInUse(gateway: GatewayContext, { Authentication }: Sections): SchemeName[] {
  const { report } = gateway;
  const written = [gateway.global(globalOptions), ...gateway.writtenRoutes(routeOptions)];
  const names = written.flatMap(({ AuthenticationOptions }) => schemeNamesIn(AuthenticationOptions, report));
  if (Authentication?.DefaultScheme !== undefined)
    names.push({ name: Authentication.DefaultScheme, place: report.at(Authentication, 'DefaultScheme') });
  return names;
}

const READ_ONLY_BY: Partial<Record<keyof WrittenScheme, WrittenScheme['Type']>> = {
  ApiKeys: 'ApiKey',
  CertificateAuthority: 'ClientCertificate',
  RevokedThumbprints: 'ClientCertificate',
};

function schemeFrom(written: WrittenScheme, gateway: GatewayContext): Scheme {
  const { report } = gateway;
  const type =
    written.Type ?? (written.ApiKeys ? 'ApiKey' : written.CertificateAuthority ? 'ClientCertificate' : 'JwtBearer');
  if (type === 'IdentityServer') return identityScheme(written, gateway);
  if (type === 'Cookie') return cookieScheme(written, gateway);
  for (const key of Object.keys(written) as (keyof WrittenScheme)[]) {
    const readBy = key in cookieOptions ? 'Cookie' : (READ_ONLY_BY[key] ?? 'JwtBearer');
    if (key === 'Type' || readBy === type || (key === 'TokenHeader' && type === 'ApiKey')) continue;
    report.warn(
      'SETTING_INACTIVE',
      report.at(written, key),
      `${key} has no effect in a scheme of the type ${type}.`,
      'Make two schemes, and list both on the route.',
    );
  }
  if (type === 'ClientCertificate') return certificateScheme(written, gateway);
  return type === 'ApiKey' ? apiKeyScheme(written, report) : bearerScheme(written, gateway);
}

/** The sections that tutorials have people write, and read in `Startup.cs`. */
function homeMadeSchemes(
  { IdentityServerConfig: server, Audience: audience }: Sections,
  report: Report,
): {
  named: Map<string, WrittenScheme>;
  nameless: { section: string; written: WrittenScheme }[];
} {
  const named = new Map<string, WrittenScheme>();
  const nameless: { section: string; written: WrittenScheme }[] = [];
  const derived = (from: object, written: WrittenScheme): WrittenScheme => {
    report.remember(written, { node: report.at(from), layers: [from] });
    return written;
  };

  if (server?.IP !== undefined) {
    const port = server.Port ?? server.IP.port;
    const Authority = `http://${server.IP.name}${port === undefined ? '' : `:${port}`}`;
    for (const resource of server.Resources ?? []) {
      if (resource.Key === undefined)
        report.error(
          'KEY_MISSING',
          report.at(resource),
          'This resource has no Key.',
          'Add the name that routes use for it.',
        );
      else
        named.set(resource.Key, derived(resource, { Authority, Audience: resource.Name, RequireHttpsMetadata: false }));
    }
    if (server.ResourceName !== undefined) {
      const written = derived(server, { Authority, Audience: server.ResourceName, RequireHttpsMetadata: false });
      if (server.IdentityScheme !== undefined) named.set(server.IdentityScheme, written);
      nameless.push({ section: String(report.at(server)?.name), written });
    }
  }
  if (audience?.Secret !== undefined) {
    const { Iss, Aud, ...same } = audience;
    nameless.push({ section: 'Audience', written: derived(audience, { ...same, ValidIssuer: Iss, Audience: Aud }) });
  }
  return { named, nameless };
}
