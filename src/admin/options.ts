import { list, section } from '../config/options/containers.ts';
import type { Resolved } from '../config/options/option.ts';
import { resolve } from '../config/options/option.ts';
import { flag, InvalidValue, scalar, TEXT_SCHEMA, text } from '../config/options/scalars.ts';
import { listenUrls, ownPath } from '../gateway/own-path-options.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { addressRange } from '../policies/ip-rules/addresses.ts';

const SHORTEST_SECRET = 16;

const secret = scalar('text', TEXT_SCHEMA, (written) => {
  if (written.length >= SHORTEST_SECRET) return written;
  throw new InvalidValue(
    `it needs at least ${SHORTEST_SECRET} characters, since it gives the whole gateway away.`,
    undefined,
    'SECRET_WEAK',
  );
});

export const adminOptions = {
  Path: ownPath('Where it answers.', { default: '/administration' }),
  Urls: listenUrls(
    'Listeners of its own, as `--urls` takes them. It then answers nowhere else, and they serve no route.',
    {
      protects: true,
    },
  ),
  Secret: secret('The client `admin` gets tokens with it at `{Path}/connect/token`, as in Ocelot.'),
  Scheme: text(
    "The scheme that checks other tokens. With neither this nor `Secret`, they are this process's identity server's.",
  ),
  Audience: text('The audience that those tokens must have.', { default: 'margay-admin' }),
  Scope: text('The scope that they must have.', { default: 'admin' }),
  Role: text("The role that a user's token must have too.", { default: 'admin' }),
  Console: flag('Serve the console at `{Path}/console/`.', { default: true }),
  ConsoleClientId: text(
    "A client, with PKCE and no secret, through which people sign in to the console. Its redirect address is the console's own.",
  ),
  AllowedAddresses: list(addressRange('Callers that may use it. Unset, it is all.'), { protects: true }),
  AllowedVariables: list(
    text('Environment variables that a change may use freely, and so reveal. A final `*` stands for any ending.'),
  ),
};

export type AdminSettings = Resolved<typeof adminOptions>;

export const adminSections = {
  Administration: section('The admin API. It is off without this section.', adminOptions),
};

export function adminIn(gateway: GatewayContext): AdminSettings | undefined {
  const { Administration } = gateway.sections(adminSections);
  return Administration && resolve(adminOptions, [Administration], gateway.report);
}

export const formerAdminOptions = {
  AdministrationPath: text('Where the admin API of early Ocelots answered.', {
    inactive: 'the admin API needs a top-level Administration section, with a Path and a Secret or Scheme',
  }),
};
