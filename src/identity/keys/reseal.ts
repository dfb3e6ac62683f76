import { parseObject } from '../../json.ts';
import type { Database } from '../../storage/database.ts';
import { AUTHENTICATOR, SAML_KEY } from '../stores/credentials.ts';
import type { Vault } from './sealing.ts';

const BATCH = 200;

/** Brings stored secrets under the first encryption key, so that the others can be dropped. */
export async function resealSecrets(database: Database, vault: Vault): Promise<void> {
  if (vault.mark === undefined) return;
  const resealed = async (json: string, key: string): Promise<string> => {
    const data = JSON.parse(json);
    return JSON.stringify({ ...data, [key]: await vault.seal(await vault.open(data[key])) });
  };
  for (let count = BATCH; count === BATCH; ) {
    const rows = await database.run((db) =>
      db
        .selectFrom('margay_credentials')
        .selectAll()
        .where('kind', 'in', [AUTHENTICATOR.name, SAML_KEY.name])
        .where('data', 'not like', `%"${vault.mark}%`)
        .limit(BATCH)
        .execute(),
    );
    for (const { kind, name, data: old } of rows) {
      const data = await resealed(old, 'key');
      await database.run((db) =>
        db
          .updateTable('margay_credentials')
          .set({ data })
          .where((row) => row.and({ kind, name, data: old }))
          .execute(),
      );
    }
    count = rows.length;
  }
  const providers = await database.run((db) =>
    db.selectFrom('margay_catalog').selectAll().where('kind', '=', 'IdentityProviders').execute(),
  );
  for (const { kind, name, settings: old } of providers) {
    if (typeof parseObject(old)?.ClientSecret !== 'string' || old.includes(vault.mark)) continue;
    const settings = await resealed(old, 'ClientSecret');
    await database.run((db) =>
      db
        .updateTable('margay_catalog')
        .set({ settings })
        .where((row) => row.and({ kind, name, settings: old }))
        .execute(),
    );
  }
}
