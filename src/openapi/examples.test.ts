import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { withSecretScheme } from '../../test/support/authority.ts';
import { PROJECT } from '../../test/support/files.ts';
import { check } from '../../test/support/gateway.ts';
import { identitySection } from '../../test/support/identity.ts';
import { faultsOf, keyed } from '../../test/support/openapi.ts';
import { docsIn } from './docs.ts';
import { operationsIn } from './document.ts';

const EXAMPLES = join(PROJECT, 'node_modules/@readme/oas-examples');

test.for(['2.0', '3.0', '3.1', ''])(
  "ReadMe's valid examples of version %j are valid after mapping and merging",
  { timeout: 180_000 },
  async (version) => {
    const valid = [];
    const isWanted = (name) =>
      version === '' ? /^\d\.\d\/json\/.*\.json$/.test(name) : name.startsWith(version) && /\.(json|yaml)$/.test(name);
    for (const name of readdirSync(EXAMPLES, { recursive: true }).filter(isWanted)) {
      const text = readFileSync(join(EXAMPLES, name), 'utf8');
      const document = name.endsWith('json') ? JSON.parse(text) : parse(text);
      if ((await faultsOf(document)) !== undefined) continue;
      valid.push({ name, Key: `s${valid.length}`, operations: operationsIn(document.paths).length });
    }
    expect(valid.length).toBeGreaterThan(5);
    const { Authentication } = withSecretScheme([]);
    const AuthenticationOptions = {
      AuthenticationProviderKeys: [...Object.keys(Authentication.Schemes), 'Own'],
      AllowedScopes: ['read'],
    };
    const { compiled, errors } = check({
      Routes: valid.map(({ Key }, index) =>
        keyed({ port: index + 1 }, `/${Key}/{url}`, '/{url}', {
          SwaggerKey: Key,
          ...(index % 3 === 0 && { AuthenticationOptions }),
        }),
      ),
      SwaggerEndPoints: valid.map(({ Key, name }) => ({ Key, Config: [{ File: join(EXAMPLES, name) }] })),
      Authentication: { Schemes: { ...Authentication.Schemes, Own: { Type: 'IdentityServer', Audience: 'orders' } } },
      IdentityServer: identitySection(),
    });
    expect(errors).toEqual([]);
    const library = await compiled.context.once(docsIn).load();
    for (const { name, Key, operations } of version === '' ? [] : valid) {
      const edition = await library.edition('v1', Key, 'https://api.test');
      expect
        .soft([
          name,
          edition.fault ?? (await faultsOf(JSON.parse(edition.text))),
          edition.operations + edition.unexposed.length >= operations,
        ])
        .toEqual([name, undefined, true]);
      expect
        .soft(
          edition.unexposed.filter(({ reason }) => !reason.startsWith('another operation')),
          name,
        )
        .toEqual([]);
    }
    const merged = JSON.parse((await library.edition('all', 'all', 'https://api.test')).text);
    expect([merged.info.description, await faultsOf(merged)]).toEqual([undefined, undefined]);
  },
);
