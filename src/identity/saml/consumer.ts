// Signing in through an outside SAML provider. The library checks the signature, the times and the audience.
import { SAML, type SamlConfig, ValidateInResponseTo } from '@node-saml/node-saml';
import { quote } from '../../text.ts';
import { fetchText } from '../../transport/fetch-text.ts';
import type { Services } from '../context.ts';
import type { Outsider, Protocol, Trip } from '../federation/protocol.ts';
import { textClaim } from '../federation/protocol.ts';
import type { Provider } from '../settings/providers.ts';
import { digestOf } from '../stores/grants.ts';
import { entityIdOf } from './metadata.ts';
import type { XmlElement } from './xml.ts';
import {
  ASSERTION,
  BEARER,
  BY_REDIRECT,
  children,
  descendants,
  METADATA,
  PROTOCOL,
  parseXml,
  SIGNATURE,
  SUCCESS,
  TWO_FACTORS,
} from './xml.ts';

interface Peer {
  readonly entityId: string;
  readonly signOnUrl: string;
  readonly certificates: readonly string[];
}

const CLOCK_SKEW = 60_000;
const OF_DOTNET = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/';
const EMAIL_NAMES = ['email', 'mail', `${OF_DOTNET}emailaddress`, 'urn:oid:0.9.2342.19200300.100.1.3'];
const TWO_FACTOR_CLASSES = [TWO_FACTORS, 'http://schemas.microsoft.com/claims/multipleauthn'];

export async function samlProtocol(services: Services, provider: Provider): Promise<Protocol> {
  const peer = await peerOf(provider);
  const idOf = ({ secret }: Trip): string => `_${digestOf(`request ${secret}`)}`;
  const libraryFor = (trip: Trip): SAML =>
    new SAML({
      issuer: entityIdOf(services, trip.returnAddress),
      callbackUrl: trip.returnAddress,
      entryPoint: peer.signOnUrl,
      idpCert: [...peer.certificates],
      identifierFormat: null,
      disableRequestedAuthnContext: true,
      forceAuthn: trip.isFresh,
      generateUniqueId: () => idOf(trip),
      // It still demands that one of the two is signed, and reads only what the signature covers.
      wantAssertionsSigned: false,
      wantAuthnResponseSigned: false,
      acceptedClockSkewMs: CLOCK_SKEW,
      // Checked below, within the signed assertion.
      validateInResponseTo: ValidateInResponseTo.never,
    } satisfies SamlConfig);

  return {
    addressFor: (trip) => libraryFor(trip).getAuthorizeUrlAsync(trip.state, undefined, {}),
    async read(trip, answer) {
      const SAMLResponse = answer.get('SAMLResponse') ?? '';
      const response = parseXml(Buffer.from(SAMLResponse, 'base64').toString());
      const status = children(response, PROTOCOL, 'Status', 'StatusCode')[0]?.getAttribute('Value');
      if (status !== SUCCESS) throw new Error(`its status is ${quote(String(status))}`);
      const { profile } = await libraryFor(trip).validatePostResponseAsync({ SAMLResponse });
      const assertion = parseXml(profile?.getAssertionXml?.() ?? '');
      if (children(assertion, ASSERTION, 'Issuer')[0]?.textContent?.trim() !== peer.entityId)
        throw new Error('another issuer made it');
      if (!isConfirmed(assertion, idOf(trip), trip.returnAddress))
        throw new Error('it answers another request, is for another address, or has expired');
      return outsiderIn(provider, assertion);
    },
  };
}

/** A request is answered once, so this also refuses a replay. */
function isConfirmed(assertion: XmlElement, requestId: string, recipient: string): boolean {
  return children(assertion, ASSERTION, 'Subject', 'SubjectConfirmation')
    .filter((confirmation) => confirmation.getAttribute('Method') === BEARER)
    .flatMap((confirmation) => children(confirmation, ASSERTION, 'SubjectConfirmationData'))
    .some(
      (data) =>
        data.getAttribute('InResponseTo') === requestId &&
        data.getAttribute('Recipient') === recipient &&
        Date.now() - CLOCK_SKEW < Date.parse(data.getAttribute('NotOnOrAfter') ?? ''),
    );
}

function outsiderIn({ SubjectClaim = 'NameID' }: Provider, assertion: XmlElement): Outsider {
  const [nameId] = children(assertion, ASSERTION, 'Subject', 'NameID');
  const format = nameId?.getAttribute('Format') ?? '';
  const attributes = children(assertion, ASSERTION, 'AttributeStatement', 'Attribute').map((attribute) => [
    attribute.getAttribute('Name'),
    children(attribute, ASSERTION, 'AttributeValue').map(({ textContent }) => textContent),
  ]);
  const claims = { ...Object.fromEntries(attributes), NameID: nameId?.textContent?.trim() };
  const key = textClaim(claims, SubjectClaim);
  if (key === undefined || (SubjectClaim === 'NameID' && format.endsWith(':transient')))
    throw new Error(`it gave no lasting ${quote(SubjectClaim)}; set SubjectClaim`);
  const email = textClaim(claims, ...EMAIL_NAMES, ...(format.endsWith(':emailAddress') ? ['NameID'] : []));
  const classes = children(assertion, ASSERTION, 'AuthnStatement', 'AuthnContext', 'AuthnContextClassRef');
  return {
    key,
    claims,
    email,
    label: email ?? key,
    isEmailVerified: false,
    usedTwoFactors: classes.some(({ textContent }) => TWO_FACTOR_CLASSES.includes(textContent?.trim() ?? '')),
  };
}

async function peerOf({
  MetadataAddress,
  RequireHttpsMetadata: httpsOnly,
  EntityId = '',
  SignOnUrl = '',
  Certificates = [],
}: Provider): Promise<Peer> {
  if (MetadataAddress === undefined) return { entityId: EntityId, signOnUrl: SignOnUrl, certificates: Certificates };
  const text = await fetchText(MetadataAddress, { httpsOnly, timeout: 10_000, headers: { Accept: '*/*' } });
  const entity = parseXml(text, Infinity);
  const signOn = children(entity, METADATA, 'IDPSSODescriptor', 'SingleSignOnService').find(
    (service) => service.getAttribute('Binding') === BY_REDIRECT,
  );
  const signOnUrl = signOn?.getAttribute('Location') ?? '';
  const certificates = children(entity, METADATA, 'IDPSSODescriptor', 'KeyDescriptor')
    .filter((key) => key.getAttribute('use') !== 'encryption')
    .flatMap((key) => descendants(key, SIGNATURE, 'X509Certificate'))
    .map(({ textContent }) => (textContent ?? '').replace(/\s/g, ''));
  if (certificates.length === 0 || !(httpsOnly ? /^https:/ : /^https?:/).test(signOnUrl))
    throw new Error('its metadata lacks a signing certificate, or an https address for sign-on by redirect');
  return { entityId: entity.getAttribute('entityID') ?? '', signOnUrl, certificates };
}
