import { networkOf } from '../../policies/ip-rules/addresses.ts';
import { type Call, parameter } from '../context.ts';
import { OAuthError } from '../errors.ts';
import { DEVICE_GRANT } from '../settings/client-options.ts';
import { POLL_INTERVAL, startDeviceRequest } from '../tokens/device-codes.ts';
import { requestedScopes } from '../tokens/scopes.ts';
import { authenticateClient, requireGrant } from './credentials.ts';

/** A device has no secret, so anyone could otherwise fill the database. */
const MOST_STARTS_A_MINUTE = 120;

export async function deviceAuthorization(call: Call): Promise<Response> {
  const visit = call.env;
  const { form, catalog, site, attempts, exchange } = visit;
  const client = authenticateClient(visit);
  requireGrant(client, DEVICE_GRANT);
  const scopes = requestedScopes(parameter(form, 'scope'), catalog.scopesFor(client));
  if (!(await attempts.admit(`devices from ${networkOf(exchange.caller.address)}`, MOST_STARTS_A_MINUTE, 60))) {
    throw new OAuthError('slow_down', 'this address asks for too many device codes', { status: 429 });
  }

  const { userCode, deviceCode } = await startDeviceRequest(visit, client, scopes);
  const page = `${site.origin}${site.path}/device`;
  return call.json({
    device_code: deviceCode,
    user_code: userCode,
    verification_uri: page,
    verification_uri_complete: `${page}?userCode=${userCode}`,
    expires_in: client.DeviceCodeLifetime,
    interval: POLL_INTERVAL,
  });
}
