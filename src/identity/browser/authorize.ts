import { type Call, parameter, type Visit, wordsIn } from '../context.ts';
import { issueAccessToken } from '../tokens/access-tokens.ts';
import { userClaims } from '../tokens/claims.ts';
import { saveCode } from '../tokens/codes.ts';
import { issueIdToken, type Permission, readIdTokenHint } from '../tokens/id-tokens.ts';
import { type AuthorizationRequest, readAuthorizationRequest } from './authorization-request.ts';
import { consentPage, needsConsent, recordConsent, scopesAllowedBy } from './consent.ts';
import type { Missing } from './gate.ts';
import { hintsIn, sessionFor } from './gate.ts';
import { pathTo, policyFor } from './pages.ts';
import type { Delivery, Question } from './provider.ts';
import { joinSession, type Session } from './sessions.ts';

let loading: Promise<typeof import('./provider.ts')> | undefined;

export function loadProvider(): Promise<typeof import('./provider.ts')> {
  if (loading === undefined) {
    // On Node 20 the library prints a line as it loads, which would land among the JSON logs. The manual says it instead.
    const { warn } = console;
    console.warn = (...parts) =>
      /^\S*oidc-provider WARNING: Unsupported runtime/.test(String(parts[0])) || warn(...parts);
    loading = import('./provider.ts').finally(() => {
      console.warn = warn;
    });
  }
  return loading;
}

/** `/connect/authorize`. Nothing is stored between its steps: the pages carry the request along in their address. */
export function authorize(call: Call): Promise<Response> {
  return decide(call, readAuthorizationRequest(call.env), undefined);
}

/** The consent form, and the sign-in form's Cancel, are sent here with the request's own query. */
export async function consentGiven(call: Call): Promise<Response> {
  const request = readAuthorizationRequest(call.env);
  const scopes = scopesAllowedBy(call.env, request.scopes);
  return decide(call, { ...request, scopes }, scopes.length > 0 ? 'allow' : 'deny');
}

async function decide(call: Call, request: AuthorizationRequest, answer: Question['answer']): Promise<Response> {
  const visit = call.env;
  const { client, scopes } = request;
  const found = await sessionFor(call, { client, hints: hintsIn(visit.query) });
  const session = typeof found === 'string' ? undefined : found;
  const verdict = await (await loadProvider()).judge(questionOf(visit, request, session, answer));

  if (verdict === 'login') return call.redirect(stepBefore(visit, found));
  const { user } = session ?? {};
  if (verdict === 'consent' && user)
    return consentPage(call, { client, user, scopes }, pathTo(visit, 'consent', visit.query));
  const delivery = verdict as Delivery;
  if (session !== undefined) {
    // A sign-out came between, so nothing may be handed over.
    if (delivery.isGranted && !(await joinSession(call, session, client))) return decide(call, request, answer);
    if (answer !== undefined && visit.form.has('decision'))
      await recordConsent(visit, { client, user: session.user, scopes });
  }
  return deliver(call, delivery);
}

function questionOf(
  visit: Visit,
  request: AuthorizationRequest,
  session: Session | undefined,
  answer: Question['answer'],
): Question {
  const { client, scopes, parameters, responseTypes, isBareToken } = request;
  // The library asks for these only once there is a session.
  const permission = { client, scopes, user: session?.user, signIn: session?.signIn } as Permission;
  const { signIn } = permission;
  return {
    issuer: visit.site.issuer,
    parameters,
    client,
    responseTypes,
    signIn,
    answer,
    needsConsent: () => needsConsent(visit, permission),
    async subjectOfHint(idToken) {
      const hint = await readIdTokenHint(visit, idToken);
      return hint?.clientId === client.ClientId ? hint.subject : undefined;
    },
    saveCode: (code) =>
      saveCode(visit, client, code, {
        signIn,
        scopes,
        redirectUri: parameter(parameters, 'redirect_uri') as string,
        nonce: parameter(parameters, 'nonce'),
        challenge: parameter(parameters, 'code_challenge'),
      }),
    issueAccessToken: async () =>
      issueAccessToken(visit, client, scopes, { signIn, claims: await userClaims(visit, permission, 'api') }),
    issueIdToken: (companions) => issueIdToken(visit, permission, companions),
    complete(response) {
      response.scope = scopes.join(' ');
      if (scopes.includes('openid')) response.session_state = signIn.sid;
      if (isBareToken) response.id_token = undefined;
    },
  };
}

function stepBefore(visit: Visit, found: Session | Missing): string {
  const { query } = visit;
  const isFresh = /login|select_account/.test(query.get('prompt') ?? '') || parameter(query, 'max_age') !== undefined;
  if (found === 'two-factor' && !isFresh) return pathTo(visit, found, { next: `authorize?${query}` });
  return pathTo(visit, 'login', { next: `authorize?${afterSignIn(query)}`, ...(isFresh && { fresh: '1' }) });
}

/** Without what demanded a fresh sign-in, or it would be demanded for ever. A client checks `auth_time` for that. */
function afterSignIn(query: URLSearchParams): URLSearchParams {
  const rest = new URLSearchParams([...query].filter(([name]) => name !== 'prompt' && name !== 'max_age'));
  if (wordsIn(query.getAll('prompt').join(' ')).includes('consent')) rest.set('prompt', 'consent');
  return rest;
}

function deliver(call: Call, { location, html }: Delivery): Response {
  if (location !== undefined) return call.redirect(location, call.req.method === 'POST' ? 303 : 302);
  // Silent renewal loads this in a frame.
  call.header(
    'Content-Security-Policy',
    policyFor({ script: /<script>(.*?)<\/script>/s.exec(html)?.[1], mayBeFramed: true }),
  );
  call.header('Referrer-Policy', 'no-referrer');
  return call.html(html);
}
