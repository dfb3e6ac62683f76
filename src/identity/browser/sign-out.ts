import { messageOf } from '../../text.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import type { Services } from '../context.ts';
import { type Call, parameter, type Visit } from '../context.ts';
import { type Client, isRegistered } from '../settings/client-options.ts';
import { audited } from '../stores/events.ts';
import { issueLogoutToken, readIdTokenHint } from '../tokens/id-tokens.ts';
import { dropPendingSignIn } from './admission.ts';
import { nameOfClient } from './consent.ts';
import { csrfToken } from './csrf.ts';
import { pathTo } from './pages.ts';
import { clearSessionCookies, currentSession, type SessionData, takeSession } from './sessions.ts';

const BACK_CHANNEL_TIMEOUT = 5000;

/** The page's `load` waits for its frames. One that hangs is not waited for long. */
const GO_BACK = `const { to } = document.currentScript.dataset;
const go = () => location.replace(to);
addEventListener('load', go);
setTimeout(go, 5000);`;

/** `/connect/endsession`. Any site can link here, so the user is asked unless the link has their own ID token. */
export async function endSession(call: Call, isConfirmed: boolean): Promise<Response> {
  const visit = call.env;
  const { query, catalog, pages } = visit;
  const hint = await readIdTokenHint(visit, parameter(query, 'id_token_hint') ?? '');
  const session = await currentSession(call);
  if (session !== undefined && !isConfirmed && hint?.subject !== session.user.id) {
    const view = {
      title: 'Sign out',
      action: pathTo(visit, 'logout', query),
      csrf: csrfToken(call),
      username: session.user.username,
    };
    return pages.render(call, 'SignOut', view);
  }

  await dropPendingSignIn(call);
  const ended = await takeSession(call);
  if (ended !== undefined) {
    clearSessionCookies(call);
    await audited(visit, 'signed-out', { subject: ended.signIn.subject });
    await notifyBackChannels(visit, ended, visit.site.issuer);
  }
  const client = catalog.clients.get(hint?.clientId ?? parameter(query, 'client_id') ?? '');
  const returnTo = returnAddress(query, client);
  const frames = ended === undefined ? [] : frontChannels(visit, ended);
  if (returnTo !== undefined && frames.length === 0) return call.redirect(returnTo, isConfirmed ? 303 : 302);

  const view = { title: 'Signed out', frames, returnTo, client: client && nameOfClient(client) };
  const script = returnTo === undefined ? undefined : { text: GO_BACK, to: returnTo };
  return pages.render(call, 'SignedOut', view, { frames: frames.map(({ url }) => url), script });
}

/** An app that is down must not keep the user signed in to the others, so a failure is only logged. */
export async function notifyBackChannels(
  services: Pick<Services, 'catalogs' | 'keys' | 'clock' | 'log'>,
  { clients, signIn }: SessionData,
  issuer: string,
): Promise<void> {
  const notices = clients.map(async (id) => {
    const client = services.catalogs.last.clients.get(id);
    if (client?.BackChannelLogoutUri === undefined) return;
    const form = new URLSearchParams({ logout_token: await issueLogoutToken(services, issuer, client, signIn) });
    await fetchText(client.BackChannelLogoutUri, { form, httpsOnly: false, timeout: BACK_CHANNEL_TIMEOUT }).catch(
      (error) => services.log.trouble({ client: id, cause: messageOf(error) }, 'A client was not told of a sign-out'),
    );
  });
  await Promise.all(notices);
}

function frontChannels({ catalog, site }: Visit, { clients, signIn }: SessionData): { url: string; name: string }[] {
  return clients.flatMap((id) => {
    const client = catalog.clients.get(id);
    if (client?.FrontChannelLogoutUri === undefined) return [];
    const parameters = client.FrontChannelLogoutSessionRequired ? { sid: signIn.sid, iss: site.issuer } : {};
    return { url: withParameters(client.FrontChannelLogoutUri, parameters), name: nameOfClient(client) };
  });
}

/** As in IdentityServer4, an address that is not registered is ignored. */
function returnAddress(query: URLSearchParams, client: Client | undefined): string | undefined {
  const address = parameter(query, 'post_logout_redirect_uri');
  if (address === undefined || !isRegistered(address, client?.PostLogoutRedirectUris)) return undefined;
  return withParameters(address, { state: parameter(query, 'state') });
}

function withParameters(address: string, parameters: Record<string, string | undefined>): string {
  const url = new URL(address);
  for (const [name, value] of Object.entries(parameters)) if (value !== undefined) url.searchParams.set(name, value);
  return url.href;
}
