import { ManagedEntries, SECRETS_KEY } from '../../identity/management/entries.ts';
import type { EntryKind } from '../../identity/settings/options.ts';
import type { AdminCall, Operation } from '../operation.ts';
import { authorOf, objectIn, PAGING, pagingOf, servicesOf } from './call.ts';

const KINDS: readonly (readonly [path: string, kind: EntryKind, noun: string])[] = [
  ['clients', 'Clients', 'Client'],
  ['api-resources', 'ApiResources', 'ApiResource'],
  ['api-scopes', 'ApiScopes', 'ApiScope'],
  ['identity-resources', 'IdentityResources', 'IdentityResource'],
  ['roles', 'Roles', 'Role'],
  ['permissions', 'Permissions', 'Permission'],
  ['providers', 'IdentityProviders', 'IdentityProvider'],
];

export const entryOperations: readonly Operation[] = KINDS.flatMap(([segment, kind, noun]): Operation[] => {
  const entriesOf = (call: AdminCall): ManagedEntries => new ManagedEntries(servicesOf(call), kind, authorOf(call));
  const nameIn = ({ values }: AdminCall): string => values.name as string;
  const path = `/identity/${segment}/{name}`;
  const ofSecrets: Operation[] = [
    {
      method: 'POST',
      path: `${path}/secrets`,
      name: `add${noun}Secret`,
      summary: 'Makes a random secret beside those that it has.',
      takes: 'SecretFields',
      gives: [201, 'The secret.', 'Secret'],
      run: async (call) => ({ status: 201, json: await entriesOf(call).addSecret(nameIn(call), await objectIn(call)) }),
    },
    {
      method: 'DELETE',
      path: `${path}/secrets/{id}`,
      name: `remove${noun}Secret`,
      summary: 'Ends a secret.',
      gives: [204, 'It is gone.'],
      async run(call) {
        await entriesOf(call).removeSecret(nameIn(call), call.values.id as string);
        return { status: 204 };
      },
    },
  ];
  return [
    {
      method: 'GET',
      path: `/identity/${segment}`,
      name: `list${kind}`,
      summary: `${kind}: those of the settings files, then those of the database.`,
      query: PAGING,
      gives: [200, 'A page of them.', 'Entries'],
      run: async (call) => ({ json: await entriesOf(call).page(pagingOf(call)) }),
    },
    {
      method: 'GET',
      path,
      name: `read${noun}`,
      summary: 'One of them, without its secrets.',
      gives: [200, 'The entry.', 'Entry'],
      run: async (call) => ({ json: await entriesOf(call).read(nameIn(call)) }),
    },
    {
      method: 'PUT',
      path,
      name: `put${noun}`,
      summary: 'Replaces it; or makes it, and answers 201.',
      takes: 'EntrySettings',
      gives: [200, 'The entry.', 'Entry'],
      async run(call) {
        const { entry, isNew } = await entriesOf(call).put(nameIn(call), await objectIn(call));
        return { status: isNew ? 201 : 200, json: entry };
      },
    },
    {
      method: 'DELETE',
      path,
      name: `remove${noun}`,
      summary: 'Deletes it.',
      gives: [204, 'It is gone.'],
      async run(call) {
        await entriesOf(call).remove(nameIn(call));
        return { status: 204 };
      },
    },
    ...(kind in SECRETS_KEY ? ofSecrets : []),
  ];
});
