/** Every way in which the gateway itself ends a request: the status, and what the caller is told. */
export const FAILURES = {
  REQUEST_INVALID: [400, 'The request is malformed.'],
  HOST_REFUSED: [400, 'This host name is not served here.'],
  METHOD_REFUSED: [400, 'Send this method itself, and not as an override.'],
  PATH_REFUSED: [400, 'The path cannot be passed on safely.'],
  MESSAGE_INVALID: [400, 'The request does not fit the gRPC message.'],
  IDENTITY_REFUSED: [400, 'The identity server refused the request.'],
  SIGN_IN_FAILED: [400, 'The sign-in was refused, took too long, or began in another browser.'],
  CREDENTIALS_MISSING: [401, 'This route needs credentials.'],
  TOKEN_EXPIRED: [401, 'The token has expired.'],
  TOKEN_INVALID: [401, 'The credentials are not valid for this route.'],
  TWO_FACTOR_MISSING: [401, 'This route needs a sign-in with a second factor.'],
  AUTHORITY_UNAVAILABLE: [401, 'The credentials could not be checked.'],
  ADDRESS_REFUSED: [403, 'This address may not call this route.'],
  SCOPE_MISSING: [403, 'The token lacks a scope that this route needs.'],
  PERMISSION_MISSING: [403, 'The caller lacks a permission that this route needs.'],
  CLAIM_REFUSED: [403, 'The caller lacks a claim that this route needs.'],
  ACCESS_REFUSED: [403, 'The caller may not use this route.'],
  ORIGIN_REFUSED: [403, 'Scripts of this origin may not make this request.'],
  ROUTE_NOT_FOUND: [404, 'No route matches this request.'],
  ADMIN_REFUSED: [400, 'The admin API refused the request.'],
  REQUEST_TIMEOUT: [408, 'The request did not arrive in time.'],
  BODY_TOO_LARGE: [413, 'The request body is too large.'],
  TARGET_TOO_LONG: [414, 'The request line is too long.'],
  RATE_LIMITED: [429, 'The caller has too many requests.'],
  HEADERS_TOO_LARGE: [431, 'The request has too many headers, or they are too large.'],
  CLIENT_CLOSED: [499, 'The caller went away.'],
  INTERNAL_ERROR: [500, 'The gateway failed.'],
  PLUGIN_FAILED: [500, 'A plugin of the gateway failed.'],
  SERVICE_UNREACHABLE: [502, 'The service could not be reached.'],
  SERVICE_CLOSED: [502, 'The service closed the connection before its reply was complete.'],
  SERVICE_REPLY_INVALID: [502, 'The service sent a malformed reply.'],
  PROTOCOL_REFUSED: [502, 'The service does not speak the protocol that this request needs.'],
  DOCUMENT_UNAVAILABLE: [502, 'The API document cannot be shown.'],
  REPLY_TOO_LARGE: [502, "The service's reply is too large for this route."],
  SERVICE_TIMEOUT: [503, 'The service did not reply in time.'],
  SERVICE_BUSY: [503, 'Too many requests are waiting for the service.'],
  GATEWAY_BUSY: [503, 'The gateway cannot take this request just now.'],
  CIRCUIT_OPEN: [503, 'The service is failing, and is not called for now.'],
  IDENTITY_UNAVAILABLE: [503, 'The identity server cannot answer just now.'],
  SIGN_IN_UNAVAILABLE: [503, 'The provider or the session store cannot be reached.'],
  STORE_UNAVAILABLE: [503, 'A store that this request needs cannot be reached.'],
  NO_INSTANCES: [503, 'The service has no instances.'],
  DEADLINE_PASSED: [504, "The call's deadline has passed."],
} as const satisfies Record<string, readonly [status: number, detail: string]>;

export type FailureCode = keyof typeof FAILURES;

/** Balancing, status codes, logs and `explain` all read this one fact. */
export interface Failure {
  readonly code: FailureCode;
  /** For the operator only: it may name inner addresses and rules, though never a secret. */
  readonly cause: string;
}

/** Carries a failure through a stream. */
export class FailureError extends Error implements Failure {
  readonly code: FailureCode;
  override readonly cause: string;

  constructor(code: FailureCode, cause: string) {
    super(cause);
    this.code = code;
    this.cause = cause;
  }
}
