import { childrenOf, itemsOf, member, toJson } from '../../config/source/tree.ts';
import { auditPage, LARGEST_PAGE } from '../audit.ts';
import { basisOf, commit, requireMatch, withSection } from '../change.ts';
import type { AdminAnswer, AdminCall, Operation } from '../operation.ts';
import { reaching, wholeNumber } from '../operation.ts';

const LIST = 'HostsOutOfService';

/** It is a setting, so that every instance follows it and a restart keeps it. */
async function setOutOfService(call: AdminCall, isOut: boolean): Promise<AdminAnswer> {
  const basis = await basisOf(call, true);
  requireMatch(call, `"${basis.version}"`);
  const address = JSON.stringify(call.values.address?.toLowerCase());
  const global = member(basis.tree, 'GlobalConfiguration');
  const others = itemsOf(member(global, LIST))
    .map((node) => toJson(node))
    .filter((listed) => listed.toLowerCase() !== address);
  const rest = [...(global === undefined ? [] : childrenOf(global))].filter((node) => node !== member(global, LIST));
  const members = [
    ...rest.map((node) => `${JSON.stringify(node.name)}:${toJson(node)}`),
    `"${LIST}":[${others.concat(isOut ? address : []).join(',')}]`,
  ];
  return commit(call, basis, withSection(basis.tree, 'GlobalConfiguration', `{${members.join(',')}}`), () => ({
    status: 204,
  }));
}

export const runtimeOperations: readonly Operation[] = [
  {
    method: 'DELETE',
    path: '/outputcache/{region}',
    name: 'purgeCache',
    summary: 'Empties a region of the cache: in every worker, and with Redis in every instance.',
    gives: [204, 'It is empty, or was unknown.'],
    async run({ gateway, values }) {
      await reaching('The purge', gateway.purgeCache(values.region as string));
      return { status: 204 };
    },
  },
  {
    method: 'GET',
    path: '/state',
    name: 'getState',
    summary: "Each route's hosts and breaker, as each process of this instance sees them.",
    gives: [200, 'The state.', 'State'],
    run: async ({ gateway }) => ({
      json: {
        processes: await reaching('Asking the workers', gateway.current.context.crew.askAll('state', undefined)),
      },
    }),
  },
  {
    method: 'PUT',
    path: '/out-of-service/{address}',
    name: 'takeHostOut',
    summary: 'Gives a host, such as 10.0.0.7:8080, no new requests on any route.',
    changesRoutes: true,
    gives: [204, 'It is out of service.'],
    run: (call) => setOutOfService(call, true),
  },
  {
    method: 'DELETE',
    path: '/out-of-service/{address}',
    name: 'putHostBack',
    summary: 'Puts it back.',
    changesRoutes: true,
    gives: [204, 'It is in service.'],
    run: (call) => setOutOfService(call, false),
  },
  {
    method: 'GET',
    path: '/audit',
    name: 'readAudit',
    summary: 'Who changed what, or tried to, newest first.',
    query: {
      before: 'Only entries whose id is below this.',
      limit: `At most so many: 100 unless given, and up to ${LARGEST_PAGE}.`,
    },
    gives: [200, 'The entries.', 'Audit'],
    async run({ keeper, query }) {
      const before = wholeNumber(query.get('before'), 'before', Number.MAX_SAFE_INTEGER);
      const limit = Math.min(wholeNumber(query.get('limit'), 'limit', 100), LARGEST_PAGE);
      return { json: await reaching('Reading the audit log', auditPage(keeper, before, limit)) };
    },
  },
];
