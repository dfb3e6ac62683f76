import { list } from '../../config/options/containers.ts';
import { text, timeSpan } from '../../config/options/scalars.ts';
import { ownPath } from '../../gateway/own-path-options.ts';
import type { Registration } from '../../transport/openid-client.ts';

/** The keys that only a `Cookie` scheme reads. */
export const cookieOptions = {
  Scopes: list(text('What a `Cookie` scheme asks the provider for. Unset: `openid`, `profile` and `offline_access`.')),
  Path: ownPath('Under this it answers `login`, `callback`, `user`, `logout` and `backchannel`.', { default: '/bff' }),
  ExpireTimeSpan: timeSpan('The longest that one of its sessions lasts.', { default: 8 * 3600 }),
};

export interface SessionSettings {
  readonly authority: string;
  readonly metadataAddress: string | undefined;
  readonly registration: Registration;
  readonly scopes: readonly string[];
  readonly path: string;
  /** In milliseconds. */
  readonly lifetime: number;
  readonly baseUrl: string;
}
