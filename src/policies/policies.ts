import { admin } from '../admin/admin.ts';
import type { Policy } from '../gateway/policy.ts';
import { identity } from '../identity/identity.ts';
import { docs } from '../openapi/docs.ts';
import { authorizers, handlers, phase } from '../plugins/steps.ts';
import { balance } from '../services/balancing/balance.ts';
import { discovery } from '../services/discovery/discovery.ts';
import { health } from '../services/health/health.ts';
import { storage } from '../storage/policy.ts';
import { telemetry } from '../telemetry/telemetry.ts';
import { traceCalls, traceRequests } from '../telemetry/tracing.ts';
import { send } from '../transport/send.ts';
import { authenticate } from './authenticate/authenticate.ts';
import { authorize } from './authorize/authorize.ts';
import { bodyLimit } from './body-limit/body-limit.ts';
import { browserSession } from './browser-session/browser-session.ts';
import { cache } from './cache/cache.ts';
import { deriveClaims, forwardClaims } from './claims/claims.ts';
import { compression } from './compression/compression.ts';
import { cors } from './cors/cors.ts';
import { forwarding } from './forwarding/forwarding.ts';
import { grpc } from './grpc/grpc.ts';
import { requestHeaders, responseHeaders } from './headers/headers.ts';
import { https } from './https/https.ts';
import { ipRules } from './ip-rules/ip-rules.ts';
import { mirror } from './mirror/mirror.ts';
import { qos, retry } from './qos/qos.ts';
import { rateLimit, rateLimitByClaim } from './rate-limit/rate-limit.ts';
import { release } from './release/release.ts';
import { requestId } from './request-id/request-id.ts';
import { securityHeaders } from './security-headers/security-headers.ts';
import { target } from './target/target.ts';

/** They decide whether the caller may call. An aggregate passes all its parts through these before it sends any. */
const admitting: readonly Policy[] = [
  traceRequests,
  forwarding,
  https,
  cors,
  securityHeaders,
  compression,
  phase('start'),
  ipRules,
  browserSession,
  requestHeaders,
  rateLimit,
  requestId,
  phase('beforeAuthentication'),
  authenticate,
  deriveClaims,
  rateLimitByClaim,
  phase('beforeAuthorization'),
  authorize,
  authorizers,
  forwardClaims,
  target,
  phase('afterAuthorization'),
];

/** They get the reply. Handlers come before the cache, so that one that guards access sees every request. */
export const delivering: readonly Policy[] = [
  bodyLimit,
  responseHeaders,
  handlers,
  discovery,
  release,
  cache,
  mirror,
  qos,
  retry,
  health,
  balance,
  grpc,
  phase('beforeSend'),
  traceCalls,
  send,
];

/** In the order in which a request meets them, which is Ocelot's. A reply comes back through them in reverse. */
export const policies: readonly Policy[] = [...admitting, ...delivering, storage, identity, admin, telemetry, docs];
