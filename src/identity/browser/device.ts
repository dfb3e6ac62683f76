import type { Call, Visit } from '../context.ts';
import { answerDeviceRequest, findUnanswered } from '../tokens/device-codes.ts';
import { type Asking, consentPage, nameOfClient, scopesAllowedBy } from './consent.ts';
import { requireSession } from './gate.ts';
import { pathTo } from './pages.ts';
import type { Session } from './sessions.ts';

const MOST_WRONG_CODES = 10;
const WRONG_CODE_SECONDS = 300;
const UNKNOWN_CODE = 'That code is not right, or has expired. Check it on your device.';

interface Found extends Asking {
  readonly userCode: string;
  readonly session: Session;
}

/** The user is always asked, whatever the client says: a link with a code may come from someone else's device. */
export async function devicePage(call: Call): Promise<Response> {
  const found = await findRequest(call);
  if (found instanceof Response) return found;
  return consentPage(call, found, pathTo(call.env, 'device', { userCode: found.userCode }), found.userCode);
}

export async function deviceAnswered(call: Call): Promise<Response> {
  const visit = call.env;
  const found = await findRequest(call);
  if (found instanceof Response) return found;
  const scopes = scopesAllowedBy(visit, found.scopes);
  const isAllowed = scopes.length > 0;
  const signIn = { ...found.session.signIn, sid: undefined };
  if (!(await answerDeviceRequest(visit, found.userCode, isAllowed ? { signIn, scopes } : 'denied')))
    return codeForm(call, UNKNOWN_CODE);
  const title = isAllowed ? 'Device connected' : 'Device not connected';
  return visit.pages.render(call, 'DeviceDone', { title, isAllowed, client: nameOfClient(found.client) });
}

/** The request that the address names, or else the page that comes before it. */
async function findRequest(call: Call): Promise<Found | Response> {
  const visit = call.env;
  const { attempts, catalog } = visit;
  const userCode = userCodeOf(visit);
  const first = await requireSession(call);
  if (first instanceof Response) return first;
  if (userCode === '') return codeForm(call);

  const key = `user codes from ${first.user.id}`;
  if (!(await attempts.admit(key, MOST_WRONG_CODES, WRONG_CODE_SECONDS))) {
    return codeForm(call, 'There were too many wrong codes. Wait a few minutes, then try again.', 429);
  }
  const request = await findUnanswered(visit, userCode);
  const client = catalog.clients.get(request?.clientId ?? '');
  if (request === undefined || client === undefined) return codeForm(call, UNKNOWN_CODE);
  await attempts.refund(key);
  const session = await requireSession(call, { client });
  if (session instanceof Response) return session;
  return { client, user: session.user, scopes: request.data.scopes, userCode, session };
}

/** People type spaces and dashes, and some keyboards full-width digits. */
function userCodeOf({ query }: Visit): string {
  return (query.get('userCode') ?? query.get('user_code') ?? '').normalize('NFKC').replace(/[\s-]/g, '').slice(0, 32);
}

function codeForm(call: Call, error?: string, status: 200 | 429 = 200): Response {
  const view = { title: 'Connect a device', action: pathTo(call.env, 'device'), userCode: userCodeOf(call.env), error };
  return call.env.pages.render(call, 'Device', view, { status });
}
