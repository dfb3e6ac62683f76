import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { MFA } from '../../gateway/claims.ts';
import { messageOf } from '../../text.ts';
import { nameOfClient } from '../browser/consent.ts';
import { formPage } from '../browser/form-page.ts';
import { sessionFor } from '../browser/gate.ts';
import { pathTo } from '../browser/pages.ts';
import { joinSession } from '../browser/sessions.ts';
import type { Call, Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';
import type { Client } from '../settings/client-options.ts';
import { refusalFor, responseFor } from './responses.ts';
import type { XmlElement } from './xml.ts';
import { ASSERTION, children, descendants, PROTOCOL, parseXml, TWO_FACTORS } from './xml.ts';

// `/connect/saml`: Margay as the provider of SAML apps. Requests need no signature, since an assertion only ever goes
// to an address that the app has registered.

export interface SignOnRequest {
  readonly client: Client;
  readonly recipient: string;
  /** Absent where the user began here, and not at the app. */
  readonly id: string | undefined;
  readonly isForced: boolean;
  readonly isPassive: boolean;
  readonly wantsTwoFactors: boolean;
}

const LARGEST_REQUEST = 64 * 1024;
const SUBMIT = `document.querySelector('form').submit();`;

export async function signOn(call: Call): Promise<Response> {
  const visit = call.env;
  const { query } = visit;
  const request = requestIn(visit);
  const { client, isPassive } = request;
  const isForced = request.isForced && !query.has('again');
  const found = isForced ? 'login' : await sessionFor(call, { client, hints: request.wantsTwoFactors ? [MFA] : [] });
  if (typeof found === 'string') {
    if (isPassive) return deliver(call, request, await refusalFor(visit, request));
    // The app sees the time of the sign-in, as an OpenID client sees `auth_time`.
    const next = `saml?${new URLSearchParams({ ...Object.fromEntries(query), client_id: client.ClientId, again: '1' })}`;
    return call.redirect(pathTo(visit, found, { next, ...(isForced && { fresh: '1' }) }));
  }
  const response = await responseFor(visit, request, found);
  return (await joinSession(call, found, client)) ? deliver(call, request, response) : signOn(call);
}

/** A POST from another site brings no cookies, and the GET that follows does. */
export function signOnPosted(call: Call): Response {
  const { form } = call.env;
  const sent = Buffer.from(form.get('SAMLRequest') ?? '', 'base64');
  // Some apps compress here too, although this binding does not.
  const packed = /^\s*</.test(sent.toString()) ? deflateRawSync(sent) : sent;
  form.set('SAMLRequest', packed.toString('base64'));
  return call.redirect(pathTo(call.env, 'saml', form), 303);
}

function requestIn({ query, catalog }: Visit): SignOnRequest {
  const root = query.has('SAMLRequest') ? unpack(query.get('SAMLRequest') ?? '') : undefined;
  const attribute = (name: string): string | undefined => root?.getAttribute(name) || undefined;
  const name =
    root === undefined ? query.get('client_id') : children(root, ASSERTION, 'Issuer')[0]?.textContent?.trim();
  const client = catalog.clients.get(name ?? '');
  if (client?.ProtocolType !== 'saml2p')
    throw new OAuthError('unauthorized_client', 'this SAML app is unknown or disabled');
  const recipient = attribute('AssertionConsumerServiceURL') ?? client.RedirectUris?.[0] ?? '';
  if (!/^https?:/i.test(recipient) || !client.RedirectUris?.includes(recipient))
    throw new OAuthError('invalid_request', "the address for the assertion is not among the app's RedirectUris");
  const isSet = (flag: string): boolean => /^(true|1)$/.test(attribute(flag) ?? '');
  const classes = root === undefined ? [] : descendants(root, ASSERTION, 'AuthnContextClassRef');
  const wantsTwoFactors = classes.some(({ textContent }) => textContent?.trim() === TWO_FACTORS);
  return {
    client,
    recipient,
    id: attribute('ID'),
    isForced: isSet('ForceAuthn'),
    isPassive: isSet('IsPassive'),
    wantsTwoFactors,
  };
}

function unpack(packed: string): XmlElement {
  try {
    const root = parseXml(
      inflateRawSync(Buffer.from(packed, 'base64'), { maxOutputLength: LARGEST_REQUEST }).toString(),
    );
    if (root.namespaceURI === PROTOCOL && root.localName === 'AuthnRequest') return root;
    throw new Error('it is not an AuthnRequest');
  } catch (error) {
    throw new OAuthError('invalid_request', `the SAMLRequest cannot be read: ${messageOf(error)}`);
  }
}

function deliver(call: Call, { client, recipient }: SignOnRequest, response: string): Response {
  const RelayState = call.env.query.get('RelayState');
  const hidden = { SAMLResponse: Buffer.from(response).toString('base64'), ...(RelayState !== null && { RelayState }) };
  return formPage(call, {
    title: `On to ${nameOfClient(client)}`,
    forms: [{ button: 'Continue', action: recipient, hidden }],
    script: { text: SUBMIT, to: '' },
  });
}
