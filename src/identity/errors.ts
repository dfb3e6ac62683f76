/** A refusal in OAuth's terms. A client gets it as JSON, and a browser as a page. */
export class OAuthError extends Error {
  readonly error: string;
  readonly status: 400 | 401 | 403 | 404 | 405 | 408 | 413 | 415 | 429 | 502;
  /** The `error_description`, where IdentityServer4 gives one. */
  readonly description: string | undefined;

  /** `cause` goes to the log and the error page, so it never holds a secret. */
  constructor(
    error: string,
    cause: string,
    { status = 400, description }: Partial<Pick<OAuthError, 'status' | 'description'>> = {},
  ) {
    super(cause);
    this.error = error;
    this.status = status;
    this.description = description;
  }
}

/** Too much work is waiting; the caller gets 503. */
export class Busy extends Error {}
