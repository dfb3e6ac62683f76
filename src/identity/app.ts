import { Hono } from 'hono';
import { FailureError } from '../gateway/failure.ts';
import { StorageUnavailable } from '../storage/database.ts';
import { accountPages } from './account-pages.ts';
import { authorize, consentGiven } from './browser/authorize.ts';
import { checkSession } from './browser/check-session.ts';
import { requireOwnForm } from './browser/csrf.ts';
import { deviceAnswered, devicePage } from './browser/device.ts';
import { pathTo } from './browser/pages.ts';
import { endSession } from './browser/sign-out.ts';
import type { Call, Services, Visit } from './context.ts';
import { applyCors } from './endpoints/cors.ts';
import { deviceAuthorization } from './endpoints/device-authorization.ts';
import { discovery, publishedKeys } from './endpoints/discovery.ts';
import { readForm } from './endpoints/form.ts';
import { introspection } from './endpoints/introspection.ts';
import { revocation } from './endpoints/revocation.ts';
import { token } from './endpoints/token.ts';
import { userinfo } from './endpoints/userinfo.ts';
import { Busy, OAuthError } from './errors.ts';
import { returned } from './federation/trips.ts';

type Handler = (call: Call) => Response | Promise<Response>;

const LONGEST_QUERY = 16 * 1024;

/** Every endpoint and page. Paths come in lower case, without the server's own `Path`. */
export function createApp(services: Services): Hono<{ Bindings: Visit }> {
  const on = services.settings.endpoints;
  const app = new Hono<{ Bindings: Visit }>();
  const serve = (isOn: boolean, path: string, handler: Handler): unknown => isOn && app.all(path, handler);
  const hasBrowserFlow = on.EnableAuthorizeEndpoint || on.EnableDeviceAuthorizationEndpoint;

  serve(on.EnableDiscoveryEndpoint, '/.well-known/openid-configuration', withCors(document(discovery)));
  serve(on.EnableDiscoveryEndpoint, '/.well-known/openid-configuration/jwks', withCors(document(publishedKeys)));
  serve(on.EnableTokenEndpoint, '/connect/token', withCors(formPost(token, 400, 400)));
  serve(on.EnableUserInfoEndpoint, '/connect/userinfo', withCors(getOrPost(userinfo)));
  serve(on.EnableIntrospectionEndpoint, '/connect/introspect', formPost(introspection, 405, 415));
  serve(on.EnableTokenRevocationEndpoint, '/connect/revocation', withCors(formPost(revocation, 405, 415)));
  serve(on.EnableDeviceAuthorizationEndpoint, '/connect/deviceauthorization', formPost(deviceAuthorization, 400, 400));

  serve(on.EnableAuthorizeEndpoint, '/connect/authorize', page('authorize', authorize, againAsGet('authorize')));
  serve(on.EnableAuthorizeEndpoint, '/connect/consent', page('consent', authorize, ownForm(consentGiven)));
  for (const [name, [isOn, get, post]] of Object.entries(accountPages(services)))
    serve(hasBrowserFlow && isOn, `/connect/${name}`, page(name, get, ownForm(post)));
  serve(hasBrowserFlow, '/connect/:page{signin-.+}', returned);
  serve(
    hasBrowserFlow,
    '/connect/:page{metadata-.+}',
    getOrPost(saml(async (call) => (await import('./saml/metadata.ts')).consumerMetadata(call))),
  );
  serve(
    hasBrowserFlow,
    '/connect/saml-metadata',
    getOrPost(saml(async (call) => (await import('./saml/metadata.ts')).providerMetadata(call))),
  );
  serve(
    hasBrowserFlow,
    '/connect/saml',
    page(
      'saml',
      saml(async (call) => (await import('./saml/sign-on.ts')).signOn(call)),
      saml(async (call) => (await import('./saml/sign-on.ts')).signOnPosted(call)),
    ),
  );
  serve(
    hasBrowserFlow,
    '/connect/logout',
    page(
      'logout',
      (call) => endSession(call, false),
      ownForm((call) => endSession(call, true)),
    ),
  );
  serve(
    on.EnableEndSessionEndpoint,
    '/connect/endsession',
    page('endsession', (call) => endSession(call, false), againAsGet('endsession')),
  );
  serve(on.EnableCheckSessionEndpoint, '/connect/checksession', document(checkSession));
  serve(on.EnableDeviceAuthorizationEndpoint, '/connect/device', page('device', devicePage, ownForm(deviceAnswered)));
  serve(on.EnableDeviceAuthorizationEndpoint, '/device', (call) =>
    call.redirect(pathTo(call.env, 'device', call.env.query)),
  );
  app.get('/connect/style.css', (call) => call.env.pages.stylesheet(call));
  app.get('/connect/logo', (call) => call.env.pages.logo(call));

  app.notFound(() => {
    throw new OAuthError('not_found', 'there is nothing at this address', { status: 404 });
  });
  return app.onError(answerError);
}

function wrongMethod(call: Call, allowed: string, status: 400 | 405 = 405): OAuthError {
  if (status === 405) call.header('Allow', allowed);
  return new OAuthError('invalid_request', `this address takes ${allowed}`, { status });
}

/** A server with no SAML app or provider has no such address, and never loads that code. */
function saml(handler: Handler): Handler {
  return (call) => (call.env.catalog.usesSaml ? handler(call) : call.notFound());
}

function withCors(handler: Handler): Handler {
  return (call) => applyCors(call) ?? handler(call);
}

/** It answers from memory, so APIs can still fetch the keys while the database is down. */
function document(handler: Handler): Handler {
  return (call) => {
    if (call.req.method === 'POST') throw wrongMethod(call, 'GET');
    call.env.catalogs.fresh().catch(() => {});
    return handler(call);
  };
}

/** IdentityServer4's endpoints differ in the status that they give a wrong method and a wrong body. */
function formPost(handler: Handler, forMethod: 400 | 405, forBody: 400 | 415): Handler {
  return async (call) => {
    const visit = call.env;
    if (visit.exchange.request.method !== 'POST') throw wrongMethod(call, 'POST', forMethod);
    const form = await readForm(visit);
    if (form === undefined) throw new OAuthError('invalid_request', 'the body is not a form', { status: forBody });
    visit.form = form;
    visit.catalog = await visit.catalogs.fresh();
    return handler(call);
  };
}

function getOrPost(get: Handler, post = get): Handler {
  return async (call) => {
    const visit = call.env;
    const { method } = visit.exchange.request;
    if (method !== 'GET' && method !== 'POST') throw wrongMethod(call, 'GET, POST');
    if (method === 'POST') visit.form = (await readForm(visit)) ?? visit.form;
    visit.catalog = await visit.catalogs.fresh();
    return (method === 'GET' ? get : post)(call);
  };
}

function page(name: string, get: Handler, post: Handler): Handler {
  const handler = getOrPost(get, post);
  return (call) => {
    const visit = call.env;
    const { path, query = '', method } = visit.exchange.request;
    visit.isPage = true;
    if (query.length > LONGEST_QUERY)
      throw new OAuthError('invalid_request', `the query is over ${LONGEST_QUERY} characters`);
    // Cookies go only to the path in its own letter case.
    const isMisspelt = method === 'GET' && path !== `${visit.settings.path}/connect/${name}`;
    return isMisspelt ? call.redirect(pathTo(visit, name, visit.query)) : handler(call);
  };
}

/** A POST from another site brings no cookies, and the GET that follows does. */
function againAsGet(name: string): Handler {
  return (call) => call.redirect(pathTo(call.env, name, call.env.form), 303);
}

function ownForm(handler: Handler): Handler {
  return (call) => {
    requireOwnForm(call);
    return handler(call);
  };
}

function answerError(error: Error, call: Call): Response {
  const visit = call.env;
  if (error instanceof OAuthError) {
    visit.failure = { code: 'IDENTITY_REFUSED', cause: `${error.error}: ${error.message}` };
    if (visit.isPage) return visit.pages.error(call, error.status, error.error, error.message);
    return call.json({ error: error.error, error_description: error.description }, error.status);
  }
  if (error instanceof FailureError) {
    visit.failure = { code: error.code, cause: error.cause };
    return visit.isPage
      ? visit.pages.error(call, 500, 'server_error', 'the sign-in service failed')
      : call.json({ error: 'server_error' }, 500);
  }
  if (!(error instanceof StorageUnavailable || error instanceof Busy)) throw error;
  visit.failure = { code: 'IDENTITY_UNAVAILABLE', cause: error.message };
  call.header('Retry-After', '5');
  if (visit.isPage)
    return visit.pages.error(call, 503, 'temporarily_unavailable', 'the sign-in service is not available just now');
  return call.json({ error: 'temporarily_unavailable' }, 503);
}
