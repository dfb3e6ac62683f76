// An API that checks tokens itself, whether or not the gateway in front of it has.
import { requireToken } from 'margay/middleware';

export function ordersApi(authority) {
  const guard = requireToken({ authority, audience: 'orders', scopes: 'orders.read', requireHttpsMetadata: false });
  return (request, response) =>
    guard(request, response, () => {
      const { role, country, national_id } = request.auth.claims;
      response.setHeader('Content-Type', 'application/json');
      response.end(JSON.stringify({ customer: request.auth.subject, role, country, national_id, orders: [7] }));
    });
}
