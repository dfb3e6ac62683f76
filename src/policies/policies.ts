import type { Policy } from '../gateway/policy.ts';
import { identity } from '../identity/identity.ts';
import { balance } from '../services/balancing/balance.ts';
import { discovery } from '../services/discovery.ts';
import { send } from '../transport/send.ts';
import { authenticate } from './authenticate/authenticate.ts';
import { authorize } from './authorize/authorize.ts';
import { bodyLimit } from './body-limit/body-limit.ts';
import { cache } from './cache/cache.ts';
import { deriveClaims, forwardClaims } from './claims/claims.ts';
import { forwarding } from './forwarding/forwarding.ts';
import { requestHeaders, responseHeaders } from './headers/headers.ts';
import { ipRules } from './ip-rules/ip-rules.ts';
import { qos } from './qos/qos.ts';
import { rateLimit } from './rate-limit/rate-limit.ts';
import { requestId } from './request-id/request-id.ts';
import { target } from './target/target.ts';

/** In the order in which a request meets them, which is Ocelot's. A reply comes back through them in reverse. */
export const policies: readonly Policy[] = [
  forwarding,
  ipRules,
  requestHeaders,
  rateLimit,
  requestId,
  authenticate,
  deriveClaims,
  authorize,
  forwardClaims,
  target,
  bodyLimit,
  responseHeaders,
  cache,
  qos,
  discovery,
  balance,
  send,
  identity,
];
