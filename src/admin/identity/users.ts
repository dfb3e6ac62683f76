import { idOfCredential, labelOfCredential, removeCredential } from '../../identity/accounts/held-credentials.ts';
import { endSignIns } from '../../identity/accounts/revocation.ts';
import { changeUser, createUser, listUsers, readUser, removeUser } from '../../identity/management/users.ts';
import type { Credential } from '../../identity/stores/credentials.ts';
import type { AdminCall, Operation } from '../operation.ts';
import { AdminError } from '../operation.ts';
import { authorOf, filterOf, objectIn, PAGING, pagingOf, servicesOf } from './call.ts';

const idIn = ({ values }: AdminCall): string => values.id as string;
const credentialsOf = (call: AdminCall): Promise<Credential[]> => servicesOf(call).credentials.of(idIn(call));

export const userOperations: readonly Operation[] = [
  {
    method: 'GET',
    path: '/identity/users',
    name: 'listUsers',
    summary: 'Users, by name. The search looks in names, addresses and ids.',
    query: { ...PAGING, role: 'Only members of this role.' },
    gives: [200, 'A page of them.', 'Users'],
    run: async (call) => ({
      json: await listUsers(servicesOf(call), pagingOf(call), { role: filterOf(call.query, 'role') }),
    }),
  },
  {
    method: 'POST',
    path: '/identity/users',
    name: 'createUser',
    summary: 'Makes a user. An `id` may be given.',
    takes: 'UserFields',
    gives: [201, 'The user.', 'User'],
    async run(call) {
      const json = await createUser(servicesOf(call), await objectIn(call), authorOf(call));
      return {
        status: 201,
        json,
        headers: { Location: `${call.settings.Path}/identity/users/${encodeURIComponent(json.id)}` },
      };
    },
  },
  {
    method: 'GET',
    path: '/identity/users/{id}',
    name: 'readUser',
    summary: 'One user.',
    gives: [200, 'The user.', 'User'],
    run: async (call) => ({ json: await readUser(servicesOf(call), idIn(call)) }),
  },
  {
    method: 'PUT',
    path: '/identity/users/{id}',
    name: 'changeUser',
    summary:
      'Sets the fields given. A password or `isActive: false` ends all sign-ins; `isActive: true` lifts a lockout.',
    takes: 'UserFields',
    gives: [200, 'The user.', 'User'],
    run: async (call) => ({
      json: await changeUser(servicesOf(call), idIn(call), await objectIn(call), authorOf(call)),
    }),
  },
  {
    method: 'DELETE',
    path: '/identity/users/{id}',
    name: 'removeUser',
    summary: 'Deletes a user, with their factors, sessions and grants.',
    gives: [204, 'They are gone.'],
    async run(call) {
      await removeUser(servicesOf(call), idIn(call), authorOf(call));
      return { status: 204 };
    },
  },
  {
    method: 'GET',
    path: '/identity/users/{id}/credentials',
    name: 'listCredentials',
    summary: "A user's second factors and linked providers.",
    gives: [200, 'All of them.', 'Credentials'],
    run: async (call) => ({
      json: (await credentialsOf(call)).map((held) => ({
        id: idOfCredential(held),
        kind: held.kind,
        label: labelOfCredential(held),
        createdAt: new Date(held.createdAt).toISOString(),
      })),
    }),
  },
  {
    method: 'DELETE',
    path: '/identity/users/{id}/credentials/{credential}',
    name: 'removeCredential',
    summary: 'Removes one, as for a lost phone.',
    gives: [204, 'It is gone.'],
    async run(call) {
      const services = servicesOf(call);
      const held = (await credentialsOf(call)).find((other) => idOfCredential(other) === call.values.credential);
      if (held === undefined) throw new AdminError(404, 'The user has no such credential.');
      await removeCredential(services, held);
      await services.events.record('credential-removed', {
        ...authorOf(call),
        subject: held.userId,
        detail: held.kind,
      });
      return { status: 204 };
    },
  },
  {
    method: 'DELETE',
    path: '/identity/users/{id}/sessions',
    name: 'signUserOut',
    summary: 'Ends all their sessions, refresh tokens and reference tokens.',
    gives: [204, 'They are ended.'],
    async run(call) {
      const services = servicesOf(call);
      await endSignIns(services, idIn(call));
      await services.events.record('revoked', { ...authorOf(call), subject: idIn(call), detail: 'all sign-ins' });
      return { status: 204 };
    },
  },
];
