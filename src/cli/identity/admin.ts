import { randomBytes } from 'node:crypto';
import { text } from 'node:stream/consumers';
import type { AdminSettings } from '../../admin/options.ts';
import { adminIn, adminOptions } from '../../admin/options.ts';
import { resolve } from '../../config/options/option.ts';
import { removeCredential } from '../../identity/accounts/held-credentials.ts';
import type { Services } from '../../identity/context.ts';
import { isSecondFactor } from '../../identity/factors/requirement.ts';
import { hooksOf } from '../../identity/hooks.ts';
import { ManagedEntries } from '../../identity/management/entries.ts';
import type { Author } from '../../identity/management/refusal.ts';
import { changeUser, createUser, readUser } from '../../identity/management/users.ts';
import { IdentityServer } from '../../identity/server.ts';
import type { EntryKind } from '../../identity/settings/options.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { printable, quote } from '../../text.ts';
import { UsageError } from '../common.ts';
import type { IdentityOptions } from './open.ts';
import { withDatabase } from './open.ts';

interface AdminOptions extends IdentityOptions {
  readonly passwordStdin?: boolean;
  readonly reset?: boolean;
  readonly url?: string;
}

const AUTHOR: Author = { actor: 'margay identity admin' };
const say = (line: string): void => void process.stdout.write(`${printable(line)}\n`);

export function admin(username: string, options: AdminOptions): Promise<void> {
  return withDatabase(options, async ({ context, settings, database }) => {
    const surroundings = { clock: context.clock, log: context.log, redis: undefined, hooks: hooksOf(context) };
    await context.resources.onlyReady();
    const { services } = await IdentityServer.open(settings, database, surroundings);
    const written = context.once(adminIn);
    const administration = written ?? resolve(adminOptions, [], context.report);
    await appoint(services, username, administration.Role, options);
    await equipConsole(
      services,
      administration,
      options.url ?? services.addresses.fixedIssuer ?? 'http://127.0.0.1:5000',
    );
    if (written?.ConsoleClientId === undefined)
      say(
        'To sign in to the console, add "Administration": { "ConsoleClientId": "console" } to the settings, and run this again.',
      );
  });
}

async function appoint(
  services: Services,
  username: string,
  role: string,
  { passwordStdin, reset }: AdminOptions,
): Promise<void> {
  const user = await services.users.named(username);
  const isMade = !passwordStdin && (user === undefined || reset);
  // The ending meets every rule about kinds of characters.
  const made = `${randomBytes(Math.max(18, services.settings.password.RequiredLength)).toString('base64url')}-Aa1`;
  const password = passwordStdin ? (await text(process.stdin)).replace(/\r?\n$/, '') : isMade ? made : undefined;
  const fields = password === undefined ? {} : { password };
  if (user === undefined) await createUser(services, { ...fields, username, roles: [role] }, AUTHOR);
  else {
    const { roles = [] } = await readUser(services, user.id);
    await changeUser(services, user.id, { ...fields, isActive: true, roles: [...roles, role] }, AUTHOR);
    for (const held of reset ? (await services.credentials.of(user.id)).filter(isSecondFactor) : [])
      await removeCredential(services, held);
  }
  say(`${username} has the role ${quote(role)}.`);
  if (isMade) say(`Password, shown only now: ${password}`);
}

/** Makes what a token for the admin API needs, where neither settings nor database have it. */
async function equipConsole(
  services: Services,
  { Audience, Scope, Path, ConsoleClientId }: AdminSettings,
  address: string,
): Promise<void> {
  async function ensure(kind: EntryKind, name: string, settings: Payload): Promise<void> {
    const entries = new ManagedEntries(services, kind, AUTHOR);
    if ((await entries.find(name)) !== undefined) return;
    await entries.put(name, settings);
    say(`Added ${quote(name)} to ${kind}.`);
  }
  await ensure('ApiResources', Audience, { DisplayName: 'Admin API', Scopes: [Scope], UserClaims: ['role', 'name'] });
  if (ConsoleClientId === undefined) return;
  if (!/^https?:/.test(address) || !URL.canParse(address))
    throw new UsageError(`${quote(address)} is not the gateway's address; give that with --url.`);
  const page = `${new URL(address).origin}${Path}/console/`;
  await ensure('Clients', ConsoleClientId, {
    ClientName: 'Margay console',
    AllowedGrantTypes: ['authorization_code'],
    RequireClientSecret: false,
    RedirectUris: [page],
    AllowedCorsOrigins: [new URL(address).origin],
    AllowedScopes: ['openid', Scope],
  });
  say(`The console is at ${page}`);
}
