import samlify from 'samlify';
import type { Session } from '../browser/sessions.ts';
import type { Visit } from '../context.ts';
import { secondsOn } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { usedTwoFactors } from '../factors/requirement.ts';
import { publicBase } from '../federation/protocol.ts';
import type { Client } from '../settings/client-options.ts';
import type { User } from '../settings/users.ts';
import { newHandle } from '../stores/grants.ts';
import { userClaims } from '../tokens/claims.ts';
import { entityIdOf } from './metadata.ts';
import type { SignOnRequest } from './sign-on.ts';
import { samlKeyOf } from './signing-key.ts';
import type { Markup } from './xml.ts';
import { ASSERTION, BEARER, element, PROTOCOL, SUCCESS, TWO_FACTORS } from './xml.ts';

const NAME_FORMATS = {
  Subject: 'urn:oasis:names:tc:SAML:2.0:nameid-format:persistent',
  Email: 'urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress',
  Username: 'urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified',
};
const STATUS = 'urn:oasis:names:tc:SAML:2.0:status:';
const CLASSES = 'urn:oasis:names:tc:SAML:2.0:ac:classes:';
const RESPONSE_PATH = "/*[local-name(.)='Response']";
const ASSERTION_PATH = `${RESPONSE_PATH}/*[local-name(.)='Assertion']`;

const timeOf = (seconds: number): string => new Date(seconds * 1000).toISOString();

/** Both the assertion and the response are signed, since apps differ in which they demand. */
export async function responseFor(visit: Visit, request: SignOnRequest, session: Session): Promise<string> {
  const status = element('samlp:StatusCode', { Value: SUCCESS });
  const response = envelope(visit, request, status, await assertionFor(visit, request, session));
  return signed(visit, await signed(visit, response, ASSERTION_PATH), RESPONSE_PATH);
}

/** For an app that asked that the user see no page. */
export function refusalFor(visit: Visit, request: SignOnRequest): Promise<string> {
  const status = element(
    'samlp:StatusCode',
    { Value: `${STATUS}Responder` },
    element('samlp:StatusCode', { Value: `${STATUS}NoPassive` }),
  );
  return signed(visit, envelope(visit, request, status, false), RESPONSE_PATH);
}

function heading(visit: Visit): [attributes: Record<string, string>, issuer: Markup] {
  return [
    { 'xmlns:saml': ASSERTION, ID: `_${newHandle()}`, Version: '2.0', IssueInstant: timeOf(secondsOn(visit.clock)) },
    element('saml:Issuer', {}, entityIdOf(visit, `${publicBase(visit)}/connect/`)),
  ];
}

function envelope(visit: Visit, { id, recipient }: SignOnRequest, status: Markup, assertion: Markup | false): string {
  const [attributes, issuer] = heading(visit);
  const own = { 'xmlns:samlp': PROTOCOL, ...attributes, Destination: recipient, InResponseTo: id };
  return element('samlp:Response', own, issuer, element('samlp:Status', {}, status), assertion).xml;
}

async function assertionFor(
  visit: Visit,
  { client, recipient, id }: SignOnRequest,
  { user, signIn }: Session,
): Promise<Markup> {
  const now = secondsOn(visit.clock);
  const NotOnOrAfter = timeOf(now + client.IdentityTokenLifetime);
  const confirmation = element('saml:SubjectConfirmationData', {
    InResponseTo: id,
    Recipient: recipient,
    NotOnOrAfter,
  });
  const kind = client.SamlNameId ?? 'Subject';
  const context = usedTwoFactors(signIn)
    ? TWO_FACTORS
    : CLASSES + (signIn.amr.includes('pwd') ? 'PasswordProtectedTransport' : 'unspecified');
  const attributes = await attributesOf(visit, client, user);
  return element(
    'saml:Assertion',
    ...heading(visit),
    element(
      'saml:Subject',
      {},
      element('saml:NameID', { Format: NAME_FORMATS[kind] }, nameOf(user, kind)),
      element('saml:SubjectConfirmation', { Method: BEARER }, confirmation),
    ),
    element(
      'saml:Conditions',
      { NotBefore: timeOf(now - 60), NotOnOrAfter },
      element('saml:AudienceRestriction', {}, element('saml:Audience', {}, client.ClientId)),
    ),
    element(
      'saml:AuthnStatement',
      { AuthnInstant: timeOf(signIn.authTime), SessionIndex: signIn.sid },
      element('saml:AuthnContext', {}, element('saml:AuthnContextClassRef', {}, context)),
    ),
    attributes.length > 0 && element('saml:AttributeStatement', {}, ...attributes),
  );
}

/** An app takes the name as proof, so an address that nobody confirmed is never one. */
function nameOf({ id, username, claims }: User, kind: keyof typeof NAME_FORMATS): string {
  if (kind !== 'Email') return kind === 'Subject' ? id : username;
  const [email] = claims.email ?? [];
  if (typeof email === 'string' && String(claims.email_verified?.[0]) === 'true') return email;
  throw new OAuthError('access_denied', 'this app needs a confirmed email address, and your account has none', {
    status: 403,
  });
}

async function attributesOf(visit: Visit, client: Client, user: User): Promise<Markup[]> {
  const names = new Map(Object.entries(client.SamlAttributes ?? {}));
  const claims = await userClaims(visit, { user, client, scopes: client.AllowedScopes ?? [] }, 'identity', [
    ...names.keys(),
  ]);
  return Object.entries(claims).map(([type, values]) =>
    element(
      'saml:Attribute',
      { Name: names.get(type) ?? type },
      ...[values]
        .flat()
        .map((value) => element('saml:AttributeValue', {}, typeof value === 'string' ? value : JSON.stringify(value))),
    ),
  );
}

async function signed(visit: Visit, rawSamlMessage: string, path: string): Promise<string> {
  const { privateKey, certificate } = await samlKeyOf(visit);
  return samlify.SamlLib.constructSAMLSignature({
    rawSamlMessage,
    referenceTagXPath: path,
    privateKey,
    signingCert: certificate,
    signatureAlgorithm: 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256',
    isBase64Output: false,
    signatureConfig: { prefix: 'ds', location: { reference: `${path}/*[local-name(.)='Issuer']`, action: 'after' } },
  });
}
