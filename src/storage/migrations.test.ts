import { expect, test } from 'vitest';
import { accountServer, PASSWORD } from '../../test/support/accounts.ts';
import { claimsIn, client, DATABASES, database, secretOf } from '../../test/support/identity.ts';
import { hashPassword } from '../identity/passwords/hashes.ts';
import { MIGRATIONS } from './migrations.ts';

test.for(DATABASES.flatMap((kind) => [1, 2].map((format) => [kind, format])))(
  '%s in format %i opens with its users, roles and clients',
  async ([kind, format], context) => {
    const { run, Storage, address } = await database(kind, context);
    const [passwordHash, settings] = [await hashPassword(PASSWORD), JSON.stringify(client('kept', 'password'))];
    const statements = [
      ...MIGRATIONS.slice(0, format).flatMap((migration) => migration(address.kind)),
      `update margay_schema set version = ${format}`,
      `insert into margay_users (id, username, normalized_username, password_hash) values ('7', 'Old', 'old', '${passwordHash}')`,
      "insert into margay_roles values ('clerk')",
      "insert into margay_user_roles values ('7', 'clerk')",
      `insert into margay_catalog values ('Clients', 'kept', '${settings}')`,
    ];
    await run(statements.join(';\n'));
    const server = await accountServer({}, { beside: { Storage } });
    expect(
      await claimsIn(server.token({ grant_type: 'password', username: 'old', password: PASSWORD }, 'kept')),
    ).toMatchObject({ sub: '7', role: 'clerk' });
    expect((await server.admin('GET', '/identity/roles')).json.items).toMatchObject([{ name: 'clerk' }]);
    expect((await server.admin('GET', '/identity/clients/kept')).text).not.toContain(secretOf('kept'));
  },
);
