import { inflateRawSync } from 'node:zlib';
import { SAML } from '@node-saml/node-saml';
import samlify from 'samlify';
import { expect, test } from 'vitest';
import { accountServer, PASSWORD, press } from '../../../test/support/accounts.ts';
import { browserPage, fillSignIn } from '../../../test/support/browser.ts';
import { claimsIn } from '../../../test/support/identity.ts';
import { service } from '../../../test/support/network.ts';
import { certificate } from '../../../test/support/tools.ts';
import { authorizePath, visitorOf } from '../../../test/support/visitor.ts';

// Each role meets the library that Margay uses for the other one.

const PARTNER = 'https://partner.test/idp';

async function withPartner(context) {
  const [own, other] = [certificate(context), certificate(context)];
  const server = await accountServer({
    IdentityProviders: [
      {
        Name: 'partner',
        Type: 'Saml',
        EntityId: PARTNER,
        SignOnUrl: 'https://partner.test/sso',
        Certificates: [own.cert],
        AutoProvision: true,
      },
    ],
  });
  const Location = `${server.origin}/connect/signin-partner`;
  const us = samlify.ServiceProvider({ metadata: (await server.call('/connect/metadata-partner')).text });

  async function responseTo(address, { keys = own, values, edit = (xml) => xml } = {}) {
    const query = new URL(address).searchParams;
    const [, id] = / ID="(.*?)"/.exec(inflateRawSync(Buffer.from(query.get('SAMLRequest'), 'base64')).toString());
    const endpoints = [{ Binding: samlify.Constants.namespace.binding.redirect, Location: 'https://partner.test/sso' }];
    const partner = samlify.IdentityProvider({
      entityID: PARTNER,
      privateKey: keys.key,
      signingCert: keys.cert,
      singleSignOnService: endpoints,
      singleLogoutService: endpoints,
      loginResponseTemplate: { ...samlify.SamlLib.defaultLoginResponseTemplate, attributes: [] },
    });
    const [now, soon] = [0, 300_000].map((ahead) => new Date(Date.now() + ahead).toISOString());
    const filled = {
      ID: '_response',
      AssertionID: '_assertion',
      Destination: Location,
      SubjectRecipient: Location,
      Audience: server.origin,
      Issuer: PARTNER,
      InResponseTo: id,
      IssueInstant: now,
      ConditionsNotBefore: now,
      ConditionsNotOnOrAfter: soon,
      SubjectConfirmationDataNotOnOrAfter: soon,
      StatusCode: samlify.Constants.StatusCode.Success,
      NameIDFormat: samlify.Constants.namespace.format.persistent,
      NameID: 'worker',
      AuthnStatement: '',
      AttributeStatement: '',
      ...values,
    };
    const { context: signed } = await partner.createLoginResponse(us, {}, 'post', {}, (template) => ({
      id: '_response',
      context: samlify.SamlLib.replaceTagsByValue(template, filled),
    }));
    return {
      SAMLResponse: Buffer.from(edit(Buffer.from(signed, 'base64').toString())).toString('base64'),
      RelayState: query.get('RelayState'),
    };
  }
  return { server, Location, other, responseTo };
}

test('a browser signs in through a SAML provider', async (context) => {
  const { server, Location, responseTo } = await withPartner(context);
  const page = await browserPage(context);
  const partner = await service(async ({ url }, response) => {
    const inputs = Object.entries(await responseTo(`http://partner${url}`)).map(
      ([name, value]) => `<input name="${name}" value="${value}">`,
    );
    response
      .setHeader('Content-Type', 'text/html')
      .end(
        `<link rel="icon" href="data:,"><form method="post" action="${Location}">${inputs}<button>Go</button></form>`,
      );
  });
  const { Certificates } = (await server.admin('GET', '/identity/providers/partner')).json.settings;
  const local = {
    Type: 'Saml',
    EntityId: PARTNER,
    SignOnUrl: `http://localhost:${partner.port}/sso`,
    RequireHttpsMetadata: false,
    Certificates,
    AutoProvision: true,
  };
  const again = await accountServer(
    { IdentityProviders: [{ Name: 'partner', ...local }] },
    { port: await server.close().then(() => Number(new URL(server.url).port)) },
  );
  await page.goto(`${again.url}/connect/account`);
  await press(page, 'Continue with partner');
  await press(page, 'Go');
  await page.getByText('signed in as partner:worker').waitFor();
});

test('a response that is unsigned, altered, wrapped, replayed, expired, for another or with a DTD is refused', async (context) => {
  const { server, other, responseTo } = await withPartner(context);
  async function attempt(change) {
    const visitor = visitorOf(server.url);
    const fields = await responseTo(
      (await visitor.open(authorizePath({ acr_values: 'idp:partner' }))).location,
      change,
    );
    return { visitor, fields, reply: await visitor.post('/connect/signin-partner', { ...fields, ...change?.instead }) };
  }
  const good = await attempt();
  expect(await claimsIn(server.redeem(good.reply))).toMatchObject({ idp: 'partner' });
  expect((await good.visitor.post('/connect/signin-partner', good.fields)).status).toBe(400);
  const past = new Date(Date.now() - 120_000).toISOString();
  const unsigned = (xml) => xml.replace(/<ds:Signature.*?<\/ds:Signature>/gs, '');
  const faults = {
    unsigned: { edit: unsigned },
    altered: { edit: (xml) => xml.replace('>worker<', '>admin<') },
    wrapped: {
      edit: (xml) =>
        xml.replace(
          /<saml:Assertion.*<\/saml:Assertion>/s,
          (real) => unsigned(real).replace('>worker<', '>admin<').replace('_assertion', '_forged') + real,
        ),
    },
    'signed by another': { keys: other },
    replayed: { instead: { SAMLResponse: good.fields.SAMLResponse } },
    expired: { values: { ConditionsNotOnOrAfter: past } },
    'confirmed too late': { values: { SubjectConfirmationDataNotOnOrAfter: past } },
    'for another audience': { values: { Audience: 'https://other.test' } },
    'for another address': { values: { SubjectRecipient: 'https://other.test/acs' } },
    'of another issuer': { values: { Issuer: 'https://other.test' } },
    'with a DTD': { edit: (xml) => `<!DOCTYPE a [<!ENTITY b "c">]>${xml}` },
  };
  for (const [name, change] of Object.entries(faults))
    expect([name, (await attempt(change)).reply.status]).toEqual([name, 400]);
  expect((await server.admin('GET', '/identity/users?search=partner')).json.total).toBe(1);
});

test('a SAML app signs its user in at Margay, from the metadata alone', async (context) => {
  const app = await service('welcome');
  const callbackUrl = `http://localhost:${app.port}/acs`;
  const server = await accountServer({
    Clients: [
      {
        ClientId: 'urn:wiki',
        ProtocolType: 'saml2p',
        RedirectUris: [callbackUrl],
        SamlAttributes: { name: 'displayName', role: 'groups' },
      },
    ],
  });
  const name = '<b> & "$&" {ID}';
  const user = await server.addUser('user', { claims: { name }, roles: ['a', 'b'] });
  const metadata = (await server.call('/connect/saml-metadata')).text;
  const settings = {
    issuer: 'urn:wiki',
    callbackUrl,
    entryPoint: /Location="(.*?)"/.exec(metadata)[1],
    idpCert: /X509Certificate>(.*?)</.exec(metadata)[1],
    validateInResponseTo: 'always',
  };
  const [library, page] = [new SAML(settings), await browserPage(context)];
  await page.goto(await library.getAuthorizeUrlAsync('kept', undefined, {}));
  await fillSignIn(page, 'user', PASSWORD);
  await page.waitForURL(callbackUrl);
  const posted = Object.fromEntries(new URLSearchParams(app.seen[0].body));
  const { profile } = await library.validatePostResponseAsync(posted);
  expect([posted.RelayState, profile]).toMatchObject([
    'kept',
    { nameID: user.id, displayName: name, groups: ['a', 'b'] },
  ]);

  for (const wrong of [{ callbackUrl: 'http://localhost:1/elsewhere' }, { issuer: 'web' }]) {
    const reply = await page.goto(await new SAML({ ...settings, ...wrong }).getAuthorizeUrlAsync('', undefined, {}));
    expect(reply.status()).toBe(400);
  }
});
