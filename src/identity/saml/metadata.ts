import type { Call, Services } from '../context.ts';
import { publicBase, returnAddressOf } from '../federation/protocol.ts';
import { samlKeyOf } from './signing-key.ts';
import type { Markup } from './xml.ts';
import { BY_POST, BY_REDIRECT, element, METADATA, PROTOCOL, SIGNATURE } from './xml.ts';

/** `own` is any address of this server, for when the settings fix no issuer. */
export function entityIdOf({ settings, addresses }: Services, own: string): string {
  return settings.saml.entityId ?? addresses.fixedIssuer ?? own.slice(0, own.lastIndexOf('/connect/')).toLowerCase();
}

/** `/connect/saml-metadata`: what a SAML app needs to know of us. */
export async function providerMetadata(call: Call): Promise<Response> {
  const Location = `${publicBase(call.env)}/connect/saml`;
  const { certificate } = await samlKeyOf(call.env);
  const key = element(
    'ds:KeyInfo',
    { 'xmlns:ds': SIGNATURE },
    element('ds:X509Data', {}, element('ds:X509Certificate', {}, certificate)),
  );
  const role = element(
    'IDPSSODescriptor',
    { protocolSupportEnumeration: PROTOCOL, WantAuthnRequestsSigned: 'false' },
    element('KeyDescriptor', { use: 'signing' }, key),
    ...[BY_REDIRECT, BY_POST].map((Binding) => element('SingleSignOnService', { Binding, Location })),
  );
  return describe(call, Location, role);
}

/** `/connect/metadata-{name}`: what an outside SAML provider needs to know of us. */
export function consumerMetadata(call: Call): Response | Promise<Response> {
  const provider = call.env.catalog.provider(call.req.path.slice('/connect/metadata-'.length));
  if (provider?.Type !== 'Saml') return call.notFound();
  const Location = returnAddressOf(call.env, provider);
  const role = element(
    'SPSSODescriptor',
    { protocolSupportEnumeration: PROTOCOL, AuthnRequestsSigned: 'false', WantAssertionsSigned: 'true' },
    element('AssertionConsumerService', { Binding: BY_POST, Location, index: '0', isDefault: 'true' }),
  );
  return describe(call, Location, role);
}

function describe(call: Call, own: string, role: Markup): Response {
  const { xml } = element('EntityDescriptor', { xmlns: METADATA, entityID: entityIdOf(call.env, own) }, role);
  return call.body(xml, 200, { 'Content-Type': 'application/samlmetadata+xml' });
}
