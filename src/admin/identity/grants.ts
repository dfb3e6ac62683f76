import { endOneSession } from '../../identity/accounts/revocation.ts';
import { CONSENT } from '../../identity/browser/consent.ts';
import type { SessionData } from '../../identity/browser/sessions.ts';
import { SESSION } from '../../identity/browser/sessions.ts';
import type { Grant, Kind } from '../../identity/stores/grants.ts';
import { NEVER } from '../../identity/stores/grants.ts';
import { REFERENCE_TOKEN } from '../../identity/tokens/access-tokens.ts';
import { FAMILY } from '../../identity/tokens/refresh-tokens.ts';
import type { Payload } from '../../policies/authenticate/scheme.ts';
import { GATEWAY_SESSION } from '../../policies/browser-session/sessions.ts';
import type { Operation } from '../operation.ts';
import { AdminError } from '../operation.ts';
import { authorOf, filterOf, PAGING, pagingOf, servicesOf } from './call.ts';

const LISTS: readonly (readonly [noun: string, summary: string, kinds: readonly Kind<unknown>[]])[] = [
  ['Session', 'Browsers that are signed in, here or through a Cookie scheme', [SESSION, GATEWAY_SESSION]],
  ['Grant', 'Consents, refresh tokens and reference tokens', [CONSENT, FAMILY, REFERENCE_TOKEN]],
];

export const grantOperations: readonly Operation[] = [
  ...LISTS.flatMap(([noun, summary, kinds]): Operation[] => [
    {
      method: 'GET',
      path: `/identity/${noun.toLowerCase()}s`,
      name: `list${noun}s`,
      summary: `${summary}, newest first.`,
      query: { ...PAGING, subject: "Only this user's.", clientId: "Only this client's." },
      gives: [200, 'A page of them.', 'Grants'],
      async run(call) {
        const [subject, clientId] = ['subject', 'clientId'].map((name) => filterOf(call.query, name));
        const { items, total } = await servicesOf(call).grants.page<Payload>(
          { kinds, subject, clientId },
          pagingOf(call),
        );
        return { json: { items: items.map(viewOf), total } };
      },
    },
    {
      method: 'DELETE',
      path: `/identity/${noun.toLowerCase()}s/{id}`,
      name: `revoke${noun}`,
      summary: 'Revokes one, and the tokens that rest on it.',
      gives: [204, 'It is revoked.'],
      async run(call) {
        const services = servicesOf(call);
        const [grant] = (await services.grants.page<SessionData>({ kinds, id: call.values.id })).items;
        if (grant === undefined) throw new AdminError(404, 'It is unknown, or over.');
        const { id, kind, subject, clientId } = grant;
        if (kind === SESSION.name) await endOneSession(services, grant);
        else await services.grants.remove(kind === CONSENT.name ? { subject, clientId } : { id });
        await services.events.record('revoked', { ...authorOf(call), subject, clientId, detail: kind });
        return { status: 204 };
      },
    },
  ]),
  {
    method: 'GET',
    path: '/identity/events',
    name: 'listEvents',
    summary: 'Security events, newest first.',
    query: { ...PAGING, subject: "Only this user's." },
    gives: [200, 'A page of them.', 'Events'],
    run: async (call) => ({
      json: await servicesOf(call).events.page(pagingOf(call), filterOf(call.query, 'subject')),
    }),
  },
];

function viewOf({ id, kind, subject, clientId, data, createdAt, expiresAt }: Grant<Payload>): object {
  const scopes = Array.isArray(data) ? data : (data.scopes ?? data.scope);
  return {
    id,
    kind,
    subject,
    clientId,
    scopes: typeof scopes === 'string' ? scopes.split(' ') : scopes,
    address: kind === SESSION.name ? data.address : undefined,
    browser: kind === SESSION.name ? data.browser : undefined,
    createdAt: new Date(createdAt).toISOString(),
    expiresAt: expiresAt === NEVER ? undefined : new Date(expiresAt).toISOString(),
  };
}
