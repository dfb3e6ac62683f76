import { hash } from 'node:crypto';
import type { Values } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { toJson } from '../../config/source/tree.ts';
import { Claims } from '../../gateway/claims.ts';
import { parseObject } from '../../json.ts';
import { SECRET_DIGEST } from '../../secrets.ts';
import { claimsOf } from './jwt/token.ts';
import { invalid, type Scheme, type Verdict } from './scheme.ts';
import type { apiKeyOptions, WrittenScheme } from './scheme-options.ts';

const SHORTEST_SAFE_KEY = 16;

export function apiKeyScheme(written: WrittenScheme, report: Report): Scheme {
  const { TokenHeader: header = 'X-Api-Key', ApiKeys: entries = [] } = written;
  if (entries.length === 0 && !report.refused(written, 'ApiKeys')) {
    report.error(
      'SCHEME_INVALID',
      report.at(written),
      'This scheme has no ApiKeys.',
      'Add "ApiKeys": [{ "Name": "partner", "Secret": "${PARTNER_KEY}" }].',
    );
  }
  // Looked up by hash, so the time that a look-up takes says nothing about a key.
  const byHash = new Map<string, Claims>();
  for (const entry of entries) {
    const digest = digestOf(entry, report);
    if (digest === undefined) continue;
    if (byHash.has(digest))
      report.error('SCHEME_INVALID', report.at(entry), 'Two entries have the same key.', 'Give each its own.');
    byHash.set(digest, claimsFor(entry, report));
  }

  const key = header.toLowerCase();
  const verify = (credential: string): Verdict =>
    byHash.get(hash('sha256', credential, 'base64')) ??
    byHash.get(hash('sha512', credential, 'base64')) ??
    invalid('the API key is not known');
  return {
    headers: [key],
    challenge: `ApiKey header="${header}"`,
    credentialIn: (headers) => headers.get(key)?.replace(/^(apikey|bearer) +/i, '') || undefined,
    verify,
    preview: verify,
    suppose: (payload) => Claims.from(payload),
  };
}

function digestOf(entry: Values<typeof apiKeyOptions>, report: Report): string | undefined {
  const { Secret: secret } = entry;
  const place = report.at(entry, 'Secret');
  if (secret === undefined) {
    return report.refused(entry, 'Secret')
      ? undefined
      : report.error('KEY_MISSING', place, 'This API key has no Secret.', 'Add "Secret": "${PARTNER_KEY}".');
  }
  if (secret.isHash) {
    if (SECRET_DIGEST.test(secret.text)) return secret.text;
    return report.error(
      'VALUE_INVALID',
      place,
      'Value is not the base64 of a SHA-256 or SHA-512 hash.',
      'Give a plain key as "Secret": "…".',
    );
  }
  if (secret.text.length < SHORTEST_SAFE_KEY) {
    report.warn(
      'VALUE_DOUBTFUL',
      place,
      'This API key is short enough to be guessed.',
      `Use ${SHORTEST_SAFE_KEY} random characters or more.`,
    );
  }
  return hash('sha256', secret.text, 'base64');
}

function claimsFor({ Name, Claims: node }: Values<typeof apiKeyOptions>, report: Report): Claims {
  const text = node === undefined ? '{}' : toJson(node);
  const payload = parseObject(text);
  if (payload === undefined)
    report.error('VALUE_INVALID', node, 'Claims must be an object.', 'Write it as { "scope": ["orders"] }.');
  const claims = payload === undefined ? Claims.from({}) : claimsOf(payload, text);
  return Name === undefined || claims.byType.has('client_id') ? claims : claims.with(['client_id'], Name);
}
