import { nearest } from '../../config/options/nearest.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { quote } from '../../text.ts';
import type { Particulars } from '../stores/events.ts';

/** A change that cannot be made. The message is for the administrator. */
export class Refusal extends Error {
  readonly status: 400 | 404 | 409;

  constructor(status: 400 | 404 | 409, message: string) {
    super(message);
    this.status = status;
  }
}

/** Who makes a change, for the audit log. */
export type Author = Pick<Particulars, 'actor' | 'address'>;

/** Gives each key the spelling of `known`, since a body may have any letter case. */
export function withKnownKeys(given: Payload, known: readonly string[]): Record<string, unknown> {
  const spelled: Record<string, unknown> = {};
  for (const [written, value] of Object.entries(given)) {
    const key = known.find((name) => name.toLowerCase() === written.toLowerCase());
    if (key === undefined) {
      const meant = nearest(written, known);
      throw new Refusal(
        400,
        `There is no key ${quote(written)}.${meant === undefined ? '' : ` Did you mean ${quote(meant)}?`}`,
      );
    }
    if (key in spelled) throw new Refusal(400, `${key} is given twice.`);
    spelled[key] = value;
  }
  return spelled;
}
