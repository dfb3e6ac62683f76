import type { GatewayContext } from '../../gateway/policy.ts';
import { identityIn } from '../../identity/identity.ts';
import { Refusal } from '../../identity/management/refusal.ts';
import type { IdentitySettings } from '../../identity/settings/settings.ts';
import { type Database, StorageUnavailable } from '../../storage/database.ts';
import { Storage } from '../../storage/storage.ts';
import { messageOf } from '../../text.ts';
import { compileOffline, inputFrom, requireSound, UsageError } from '../common.ts';

export interface IdentityOptions {
  readonly config?: string[];
  readonly env?: string;
}

export interface Opened {
  readonly context: GatewayContext;
  readonly settings: IdentitySettings;
  readonly database: Database;
}

/** Opens the identity server's database alone, so that no key is made and no other store is needed. */
export async function withDatabase(options: IdentityOptions, work: (opened: Opened) => Promise<void>): Promise<void> {
  const { context } = requireSound(compileOffline(inputFrom(options.config, options.env)));
  const settings = context.once(identityIn)?.identity.settings;
  if (settings === undefined) throw new UsageError('the configuration has no IdentityServer section.');
  const storage = new Storage(settings.database);
  try {
    await work({ context, settings, database: await storage.connect() });
  } catch (error) {
    const cause = error instanceof StorageUnavailable && error.cause instanceof Refusal ? error.cause : error;
    if (!(cause instanceof Refusal || cause instanceof StorageUnavailable || (cause as NodeJS.ErrnoException).syscall))
      throw error;
    throw new UsageError(messageOf(cause).replace(/\.?$/, '.'));
  } finally {
    storage.stop();
  }
}
