import { list, section } from '../../config/options/containers.ts';
import type { Resolved } from '../../config/options/option.ts';
import { flag, text } from '../../config/options/scalars.ts';
import { claimValues } from './claim-values.ts';

export const roleOptions = {
  Name: text('The value of the `role` claim. Required.'),
  Description: text('A note for people.'),
  Permissions: list(text("Each is a `permission` claim in its members' access tokens.")),
  Claims: claimValues('Claims that its members have too.'),
  RequireTwoFactor: flag('Its members must use a second factor.', { default: false }),
};

export const permissionOptions = {
  Name: text('The value of the `permission` claim. Required.'),
  Description: text('A note for people.'),
};

export const roleSection = section('What roles bring. A role that brings nothing needs no entry.', roleOptions);
export const permissionSection = section(
  'Descriptions of permissions. One that a role names needs no entry.',
  permissionOptions,
);

export type Role = Resolved<typeof roleOptions> & { readonly Name: string };
