import { networkOf } from '../../policies/ip-rules/addresses.ts';
import { messageOf, printable } from '../../text.ts';
import { browserSecret } from '../browser/csrf.ts';
import { formPage } from '../browser/form-page.ts';
import { nextPath } from '../browser/next.ts';
import { pathTo } from '../browser/pages.ts';
import { currentSession } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { readForm } from '../endpoints/form.ts';
import { OAuthError } from '../errors.ts';
import type { Provider } from '../settings/providers.ts';
import { nameOfProvider } from '../settings/providers.ts';
import { audited } from '../stores/events.ts';
import type { Kind } from '../stores/grants.ts';
import { digestOf, newHandle } from '../stores/grants.ts';
import { arrive, linkAsAsked, loginOf } from './arrival.ts';
import type { Trip } from './protocol.ts';
import { protocolOf, returnAddressOf } from './protocol.ts';

// Leaving for an outside provider, and coming back from it.

interface Departure {
  readonly provider: string;
  readonly next: string | null;
  readonly isFresh: boolean;
  /** The signed-in user who asked to link this provider. */
  readonly linkTo: string | undefined;
}

const DEPARTURE: Kind<Departure> = { name: 'departure' };
const POSTED_ANSWER: Kind<string> = { name: 'posted-answer' };
const TRIP_SECONDS = 900;
const MOST_TRIPS_A_MINUTE = 60;
const LARGEST_ANSWER = 256 * 1024;

export async function leaveFor(call: Call, provider: Provider, linkTo?: string): Promise<Response> {
  const visit = call.env;
  const { grants, clock, query } = visit;
  await throttle(visit);
  const state = newHandle();
  // Whoever is signed in through it and is sent here again must prove that it is still them.
  const isFresh = query.has('fresh') || (await currentSession(call))?.signIn.idp === provider.Name;
  const trip = tripOf(call, provider, state, isFresh);
  const address = await protocolOf(visit, provider)
    .then((protocol) => protocol.addressFor(trip))
    .catch((error) => failed(visit, provider, error, 'cannot be reached just now', 502));
  const data = { provider: provider.Name, next: query.get('next'), isFresh, linkTo };
  await grants.add(DEPARTURE, trip.secret, { data, expiresAt: clock.now() + TRIP_SECONDS * 1000 });
  return call.redirect(address, 303);
}

/** `/connect/signin-{name}`. */
export async function returned(call: Call): Promise<Response> {
  const visit = call.env;
  const { grants, query, exchange } = visit;
  visit.isPage = true;
  visit.catalog = await visit.catalogs.fresh();
  const provider = visit.catalog.provider(call.req.path.slice('/connect/signin-'.length));
  if (provider === undefined) return call.notFound();
  if (exchange.request.method === 'POST') return keepPostedAnswer(call, provider);

  const ticket = query.get('ticket');
  const answer = new URLSearchParams(ticket === null ? query : await grants.take(POSTED_ANSWER, ticket));
  const state = answer.get('state') ?? answer.get('RelayState') ?? '';
  const departure = await grants.take(DEPARTURE, tripOf(call, provider, state, false).secret);
  if (departure?.provider !== provider.Name)
    throw new OAuthError('invalid_request', 'this sign-in has expired, was used already, or began in another browser');
  query.set('next', departure.next ?? '');
  if (answer.get('error') === 'access_denied') {
    const choices = [{ label: 'Try again', href: nextPath(visit) }];
    return formPage(call, {
      title: 'You are not signed in',
      error: `The sign-in at ${nameOfProvider(provider)} was cancelled.`,
      choices,
    });
  }
  const outsider = await protocolOf(visit, provider)
    .then((protocol) => protocol.read(tripOf(call, provider, state, departure.isFresh), answer))
    .catch((error) => failed(visit, provider, error, 'gave an answer that cannot be accepted', 400));
  return departure.linkTo === undefined
    ? arrive(call, provider, outsider)
    : linkAsAsked(call, loginOf(provider, outsider), departure.linkTo);
}

/** A POST from another site brings no cookies, so its answer waits for the GET that follows. */
async function keepPostedAnswer(call: Call, provider: Provider): Promise<Response> {
  const visit = call.env;
  await throttle(visit);
  const data = String((await readForm(visit, LARGEST_ANSWER)) ?? '');
  const ticket = newHandle();
  await visit.grants.add(POSTED_ANSWER, ticket, { data, expiresAt: visit.clock.now() + 60_000 });
  return call.redirect(pathTo(visit, `signin-${provider.Name.toLowerCase()}`, { ticket }), 303);
}

function tripOf(call: Call, provider: Provider, state: string, isFresh: boolean): Trip {
  return {
    state,
    isFresh,
    secret: digestOf(`${browserSecret(call)} ${state}`),
    returnAddress: returnAddressOf(call.env, provider),
  };
}

async function throttle({ attempts, exchange }: Visit): Promise<void> {
  if (!(await attempts.admit(`trips from ${networkOf(exchange.caller.address)}`, MOST_TRIPS_A_MINUTE, 60)))
    throw new OAuthError('temporarily_unavailable', 'there were too many sign-ins from your network; wait a minute', {
      status: 429,
    });
}

/** The cause may name inner addresses, so only the log gets it. */
async function failed(
  visit: Visit,
  provider: Provider,
  error: unknown,
  wording: string,
  status: 400 | 502,
): Promise<never> {
  visit.log.trouble(
    { provider: provider.Name, cause: printable(messageOf(error).slice(0, 300)) },
    'A sign-in through a provider failed',
  );
  await audited(visit, 'sign-in-refused', { detail: `${provider.Name} ${wording}` });
  throw new OAuthError('provider_failed', `${nameOfProvider(provider)} ${wording}`, { status });
}
