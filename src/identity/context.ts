import type { Context } from 'hono';
import type { Clock } from '../clock.ts';
import type { Exchange } from '../gateway/exchange.ts';
import type { Failure } from '../gateway/failure.ts';
import type { Database } from '../storage/database.ts';
import type { Log } from '../telemetry/log.ts';
import type { Pages } from './browser/pages.ts';
import type { Hooks } from './hooks.ts';
import type { Addresses, Site } from './issuer.ts';
import type { KeyRing } from './keys/key-ring.ts';
import type { Vault } from './keys/sealing.ts';
import type { Mailer } from './messages/mailer.ts';
import type { PasswordChecker } from './passwords/password-checker.ts';
import type { Catalog } from './settings/catalog.ts';
import type { IdentitySettings } from './settings/settings.ts';
import type { Accounts } from './stores/accounts.ts';
import type { Attempts } from './stores/attempts.ts';
import type { Credentials } from './stores/credentials.ts';
import type { Events } from './stores/events.ts';
import type { Grants } from './stores/grants.ts';
import type { StoredCatalog } from './stores/stored-catalog.ts';
import type { Users } from './stores/users.ts';

/** The parts of one running server. */
export interface Services {
  readonly settings: IdentitySettings;
  readonly clock: Clock;
  readonly log: Log;
  readonly addresses: Addresses;
  readonly catalogs: StoredCatalog;
  readonly grants: Grants;
  readonly users: Users;
  readonly accounts: Accounts;
  readonly credentials: Credentials;
  readonly events: Events;
  readonly hooks: Hooks;
  readonly mailer: Mailer;
  readonly vault: Vault;
  readonly database: Database;
  readonly attempts: Attempts;
  readonly passwords: PasswordChecker;
  readonly keys: KeyRing;
  readonly pages: Pages;
}

/** Those parts, and one request. */
export interface Visit extends Services {
  readonly exchange: Exchange;
  readonly site: Site;
  readonly query: URLSearchParams;
  catalog: Catalog;
  /** Empty unless the request is a form's POST. */
  form: URLSearchParams;
  /** A person reads the answer, so an error is a page. */
  isPage: boolean;
  /** The reply's body, where a busy endpoint spares itself the web stream of a `Response`. */
  body: string | undefined;
  /** For the access log. */
  failure: Failure | undefined;
}

export type Call = Context<{ Bindings: Visit }>;

/** As in IdentityServer4, an empty parameter is an absent one. */
export function parameter(from: URLSearchParams, name: string): string | undefined {
  return from.get(name) || undefined;
}

export function wordsIn(text: string | undefined): string[] {
  return [...new Set(text?.split(' ').filter(Boolean))];
}

export function secondsOn(clock: Clock): number {
  return Math.floor(clock.now() / 1000);
}
