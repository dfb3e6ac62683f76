import { expect, test } from 'vitest';
import { claimsIn, client, identityServer } from '../../test/support/identity.ts';
import { eventually } from '../../test/support/network.ts';

const PLUGIN = `
const OLD = { id: 'old-7', username: 'old', roles: ['legacy'] };
export default { identity: {
  findUser: ({ id, username }) => (id === OLD.id || username === OLD.username ? OLD : undefined),
  checkPassword: ({ password }) => { if (password === 'crash') throw new Error('the store is down'); return password === 'from-the-old-store' || 'no'; },
  claims: ({ claims, purpose }) => ({ ...claims, purpose, sub: 'someone-else' }),
  allowSignIn: ({ user }) => user.username !== 'demo' || 'Not today.',
  onEvent: ({ event, log }) => log.warn('heard ' + event.type),
  grants: { async delegation({ parameters, readAccessToken }) {
    const claims = await readAccessToken(parameters.get('token') ?? '');
    return claims && { subject: claims.sub, claims: { delegated: true } };
  } },
} };`;

test('plugins look up users, check passwords, build claims, judge sign-ins, hear events and add a grant', async () => {
  const server = await identityServer(
    { Clients: [client('relay', 'delegation')] },
    { files: { 'store.js': PLUGIN }, beside: { Plugins: ['./store.js'] } },
  );
  const granted = await server.password('OLD', 'from-the-old-store');
  expect(await claimsIn(granted)).toMatchObject({ sub: 'old-7', role: 'legacy', purpose: 'access' });
  expect((await server.password('old', 'wrong')).json.error).toBe('invalid_grant');
  expect((await server.password('old', 'crash')).status).toBeGreaterThanOrEqual(500);
  expect((await server.password()).json.error).toBe('invalid_grant');
  const delegate = (token, id = 'relay') => server.token({ grant_type: 'delegation', token }, id);
  expect(await claimsIn(delegate(granted.json.access_token))).toMatchObject({
    sub: 'old-7',
    client_id: 'relay',
    delegated: true,
  });
  expect((await delegate('forged')).json.error).toBe('invalid_grant');
  expect((await delegate(granted.json.access_token, 'app')).json.error).toBe('unauthorized_client');
  await eventually(() => expect(JSON.stringify(server.logs)).toContain('heard sign-in-refused'));
});
