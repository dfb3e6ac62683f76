import type { Report } from '../../config/report.ts';
import type { BearerSettings } from './bearer-scheme.ts';
import type { JwtRules } from './jwt/verifier.ts';

type Key = keyof BearerSettings;

const OWN_KEYS: readonly Key[] = ['Secret', 'PublicKey', 'Certificate'];
const AUTHORITY: readonly Key[] = ['Authority', 'MetadataAddress'];

/** Refuses a scheme that could check nothing, or that would accept more than its author may think. */
export function checkBearerSettings(settings: BearerSettings, rules: JwtRules, report: Report): void {
  // A value that was refused has had its error, and counts as given.
  const has = (...keys: readonly Key[]): boolean =>
    keys.some((key) => settings[key] !== undefined || report.refused(settings, key));
  const refuse = (key: Key | undefined, cause: string, remedy: string): void =>
    report.error('SCHEME_INVALID', report.at(settings, key), cause, remedy);
  const warn = (key: Key, cause: string, remedy?: string): void =>
    report.warn('SETTING_INACTIVE', report.at(settings, key), cause, remedy);

  if (!has(...OWN_KEYS, ...AUTHORITY, 'IntrospectionEndpoint')) {
    refuse(
      undefined,
      'This scheme has nothing to check a credential with.',
      'Add an Authority, Secret, PublicKey, Certificate or ApiKeys.',
    );
    return;
  }
  if (has(...OWN_KEYS) && has(...AUTHORITY)) {
    refuse(
      undefined,
      'This scheme has both an authority and a key of its own.',
      'Make two schemes, and list both in AuthenticationProviderKeys.',
    );
  }
  if (rules.issuers?.length === 0 && has(...OWN_KEYS) && !has('ValidIssuer')) {
    refuse(
      undefined,
      'This scheme has no issuer.',
      'Add "ValidIssuers": ["name"], or "ValidateIssuer": false if any will do.',
    );
  }
  for (const key of [...AUTHORITY, 'IntrospectionEndpoint'] as const) {
    const isFetched = key !== 'Authority' || !has('MetadataAddress');
    if (isFetched && settings.RequireHttpsMetadata && /^http:/i.test(String(settings[key]))) {
      refuse(
        key,
        `${key} is plain HTTP, so anyone on the way could pass for the authority.`,
        'Use https, or add "RequireHttpsMetadata": false on a network that you trust.',
      );
    }
  }

  const hasSecret = has('ApiSecret', 'ClientSecret');
  const wantsIntrospection = hasSecret || has('IntrospectionEndpoint') || settings.SupportedTokens === 'Reference';
  if (settings.SupportedTokens === 'Jwt') {
    if (hasSecret) warn('SupportedTokens', 'SupportedTokens is Jwt, so the secret for introspection is not used.');
  } else if (
    wantsIntrospection &&
    !(hasSecret && has('ApiName', 'ClientId') && has(...AUTHORITY, 'IntrospectionEndpoint'))
  ) {
    refuse(
      undefined,
      'Reference tokens need an id, a secret, and an authority to ask.',
      'Give ApiName, ApiSecret and Authority.',
    );
  }
  if (settings.EnableCaching && !wantsIntrospection)
    warn('EnableCaching', 'EnableCaching has no effect without introspection.');
  if (settings.BackchannelTimeout === 0)
    refuse('BackchannelTimeout', 'No authority answers in no time.', 'Write "00:00:10".');
  checkTokenRules(settings, rules, report);
}

/** What holds wherever a scheme's keys come from. */
export function checkTokenRules(settings: BearerSettings, rules: JwtRules, report: Report): void {
  const wasRefused = (['Audience', 'ApiName', 'ValidAudience'] as const).some((key) => report.refused(settings, key));
  if (rules.audiences?.length === 0 && !wasRefused) {
    const cause = 'This scheme has no audience, so it would take tokens meant for any other API.';
    const remedy = 'Add "Audience": "name", or "ValidateAudience": false if that is meant.';
    report.error('SCHEME_INVALID', report.at(settings), cause, remedy);
  }
  if (settings.RequireSignedTokens === false) {
    const cause = 'RequireSignedTokens has no effect: an unsigned token is never accepted.';
    report.warn('SETTING_INACTIVE', report.at(settings, 'RequireSignedTokens'), cause);
  }
  if (!settings.ValidateLifetime) {
    const cause = 'With ValidateLifetime off, a stolen token works for ever.';
    report.warn('VALUE_DOUBTFUL', report.at(settings, 'ValidateLifetime'), cause);
  }
}
