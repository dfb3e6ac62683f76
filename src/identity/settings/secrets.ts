import { hash, timingSafeEqual } from 'node:crypto';
import { list, orShort, section } from '../../config/options/containers.ts';
import type { Option } from '../../config/options/option.ts';
import { InvalidValue, scalar, text } from '../../config/options/scalars.ts';
import { SECRET_DIGEST } from '../../secrets.ts';
import { quote } from '../../text.ts';

/** A client's or an API's secret. Its text is never kept. */
export interface Secret {
  /** The base64 of its SHA-256 or SHA-512. */
  readonly digest: string;
  readonly expiresAt: number | undefined;
}

const SHORTEST_SAFE_SECRET = 16;
const FROM_TUTORIALS = ['secret', '511536EF-F270-4058-80CA-1C89C192F69A', '49C1A7E1-0C79-4A89-A3D6-A37998FB86B0'];

const date = scalar('date', { type: 'string' }, (written) => {
  const [, day, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))?(Z|[+-]\d\d:\d\d)?$/.exec(written.trim()) ?? [];
  const moment = day === undefined ? Number.NaN : Date.parse(`${day}T${time}${zone}`);
  if (Number.isNaN(moment)) throw new InvalidValue(`${quote(written)} is not a date.`, 'Write "2030-01-31T00:00:00Z".');
  return moment;
});

const secretFields = {
  Value: text("The base64 of the secret's SHA-256 or SHA-512, as `.Sha256()` makes it."),
  Expiration: date('When it stops working. Without a zone, the time is UTC.'),
  Type: text('Only `SharedSecret` is supported; any other warns, and never matches.'),
  Description: text('A note for people.'),
};

export function secrets(doc: string): Option<readonly Secret[]> {
  const written = orShort(text(doc), section(doc, secretFields));
  const read: Option<Secret>['read'] = (node, reading) => {
    const { report } = reading;
    const value = written.read(node, reading);
    if (value === undefined) return undefined;
    const {
      Value: digest = '',
      Type = 'SharedSecret',
      Expiration: expiresAt,
    } = typeof value === 'string' ? { Value: hash('sha256', value, 'base64') } : value;
    if (typeof value === 'string' && value.trim() === '')
      return report.error('VALUE_INVALID', node, 'This secret is empty.');
    if (Type !== 'SharedSecret') {
      return report.warn(
        'SETTING_INACTIVE',
        node,
        `A secret of the type ${quote(Type)} is not supported, and never matches.`,
      );
    }
    if (!SECRET_DIGEST.test(digest)) {
      const remedy = 'Give a plain secret as a string, in place of this object.';
      return report.error('VALUE_INVALID', node, 'Value is not the base64 of a SHA-256 or SHA-512 hash.', remedy);
    }
    const secret = { digest, expiresAt };
    const isShort = typeof value === 'string' && value.length < SHORTEST_SAFE_SECRET;
    if (isShort || FROM_TUTORIALS.some((known) => matchesSecret([secret], known, 0))) {
      const remedy = `Use ${SHORTEST_SAFE_SECRET} random characters or more.`;
      report.warn('SECRET_WEAK', node, 'This secret is short, or known from a tutorial.', remedy);
    }
    return secret;
  };
  return list({ doc, type: written.type, schema: written.schema, fields: written.fields, read });
}

export function matchesSecret(known: readonly Secret[], sent: string, now: number): boolean {
  return known.some(({ digest, expiresAt = Infinity }) => {
    const expected = Buffer.from(digest, 'base64');
    return (
      timingSafeEqual(expected, hash(expected.length === 32 ? 'sha256' : 'sha512', sent, 'buffer')) && now < expiresAt
    );
  });
}
