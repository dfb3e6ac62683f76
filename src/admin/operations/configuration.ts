import { documentOf } from '../../config/document.ts';
import type { Revision } from '../../stored-routes/store.ts';
import { KEPT_VERSIONS } from '../../stored-routes/store.ts';
import type { Basis } from '../change.ts';
import { basisOf, commit, readSent, requireMatch, treeOf } from '../change.ts';
import { ShownDocument } from '../masks.ts';
import type { AdminAnswer, AdminCall, Operation } from '../operation.ts';
import { AdminError, reaching, wholeNumber } from '../operation.ts';

const whole = ({ shown, version }: Basis): AdminAnswer => ({ json: shown.json, headers: { ETag: `"${version}"` } });

async function revisionOf({ keeper, values }: AdminCall): Promise<Revision> {
  const revision = await reaching(
    'Reading the version',
    keeper.store.version(wholeNumber(values.version, 'A version')),
  );
  if (revision === undefined)
    throw new AdminError(404, `There is no such version. The last ${KEPT_VERSIONS} are kept.`);
  return revision;
}

export const configurationOperations: readonly Operation[] = [
  {
    method: 'GET',
    path: '/configuration',
    name: 'getConfiguration',
    summary: 'The routes and global settings, with secrets masked.',
    gives: [200, 'The configuration. Its ETag is its version.', 'Configuration'],
    run: async (call) => whole(await basisOf(call, false)),
  },
  {
    method: 'POST',
    path: '/configuration',
    name: 'replaceConfiguration',
    summary: 'Replaces them all.',
    takes: 'Configuration',
    changesRoutes: true,
    gives: [200, 'What is now served.', 'Configuration'],
    async run(call) {
      const text = await call.body();
      const basis = await basisOf(call, true);
      requireMatch(call, `"${basis.version}"`);
      return commit(call, basis, documentOf(readSent(text, basis)), whole);
    },
  },
  {
    method: 'GET',
    path: '/versions',
    name: 'listVersions',
    summary: 'The versions that can be restored, newest first.',
    gives: [200, 'The versions.', 'Versions'],
    async run({ keeper }) {
      const versions = await reaching(
        'Reading the versions',
        keeper.refresh().then(() => keeper.store.versions()),
      );
      return {
        json: versions.map(({ version, author, createdAt }) => ({
          version,
          author,
          at: new Date(createdAt).toISOString(),
          isServed: version === keeper.revision?.version,
        })),
      };
    },
  },
  {
    method: 'GET',
    path: '/versions/{version}',
    name: 'getVersion',
    summary: 'One version, with secrets masked.',
    gives: [200, 'The configuration as it was.', 'Configuration'],
    run: async (call) => ({ json: new ShownDocument(treeOf((await revisionOf(call)).text)).json }),
  },
  {
    method: 'POST',
    path: '/versions/{version}/restore',
    name: 'restoreVersion',
    summary: 'Saves an earlier version as a new one.',
    changesRoutes: true,
    gives: [200, 'What is now served.', 'Configuration'],
    async run(call) {
      const { text } = await revisionOf(call);
      const basis = await basisOf(call, true);
      requireMatch(call, `"${basis.version}"`);
      return commit(call, basis, text, whole, true);
    },
  },
];
