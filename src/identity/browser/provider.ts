// All that touches oidc-provider. It judges an authorization request and builds the response. Sessions, consent and
// tokens stay ours, so that they follow IdentityServer4's rules and an anonymous request writes nothing.
import { generateKeyPairSync } from 'node:crypto';
import { IncomingMessage, ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import Provider, {
  type Adapter,
  type AdapterPayload,
  errors,
  interactionPolicy,
  type KoaContextWithOIDC,
} from 'oidc-provider';
import { OAuthError } from '../errors.ts';
import { type Client, isRegistered } from '../settings/client-options.ts';
import type { SignIn } from '../tokens/claims.ts';
import type { Companions } from '../tokens/id-tokens.ts';

/** One authorization request, and what the library may ask about it. */
export interface Question {
  readonly issuer: string;
  readonly parameters: URLSearchParams;
  readonly client: Client;
  readonly responseTypes: readonly string[];
  readonly signIn: SignIn | undefined;
  /** The user has just answered the consent page, or cancelled the sign-in. */
  readonly answer: 'allow' | 'deny' | undefined;
  needsConsent(): Promise<boolean>;
  subjectOfHint(idToken: string): Promise<string | undefined>;
  saveCode(code: string): Promise<void>;
  issueAccessToken(): Promise<string>;
  issueIdToken(companions: Companions): Promise<string>;
  /** Edits the parameters of a successful response. */
  complete(response: Record<string, unknown>): void;
}

/** A response for the client: a redirect, or a page that posts itself there. */
export interface Delivery {
  readonly isGranted: boolean;
  readonly location: string | undefined;
  readonly html: string;
}

export type Verdict = 'login' | 'consent' | Delivery;

interface Run {
  readonly question: Question;
  prompt?: 'login' | 'consent';
  error?: Error;
  finish(context: KoaContextWithOIDC): void;
}

/** As in IdentityServer4, only these go back to the client. Any other is the developer's, and gets a page. */
const FOR_THE_CLIENT = /^(access_denied|(login|consent|interaction|account_selection)_required)$/;
const SESSION_COOKIE = 'session';

const runs = new WeakMap<IncomingMessage, Run>();
const runOf = ({ req }: { req: IncomingMessage }): Run => runs.get(req) as Run;
const question = (): Question => runOf(Provider.ctx as KoaContextWithOIDC).question;

export function judge(asked: Question): Promise<Verdict> {
  const request = Object.assign(new IncomingMessage(new Socket()), {
    method: 'GET',
    url: `/auth?${asked.parameters}`,
    headers: { host: 'identity', cookie: asked.signIn === undefined ? '' : `${SESSION_COOKIE}=current` },
  });
  return new Promise((resolve, reject) => {
    const run: Run = {
      question: asked,
      finish({ response, body }) {
        const { error, prompt } = run;
        if (error instanceof errors.OIDCProviderError && !FOR_THE_CLIENT.test(error.error)) {
          reject(new OAuthError(error.error, error.error_description ?? error.error));
        } else if (error !== undefined && !(error instanceof errors.OIDCProviderError)) reject(error);
        else
          resolve(
            prompt ?? {
              isGranted: error === undefined,
              location: response.get('location') || undefined,
              html: String(body),
            },
          );
      },
    };
    runs.set(request, run);
    handle(request, new ServerResponse(request));
  });
}

function adapterFor(model: string): Adapter {
  const nothing = async (): Promise<undefined> => undefined;
  const find = async (): Promise<AdapterPayload | undefined> => {
    const { client, responseTypes, signIn } = question();
    if (model === 'Session') return signIn && { jti: 'current', accountId: signIn.subject, loginTs: signIn.authTime };
    return {
      client_id: client.ClientId,
      redirect_uris: [...(client.RedirectUris ?? [])],
      response_types: responseTypes as [],
      grant_types: ['authorization_code', 'implicit'],
      token_endpoint_auth_method: 'none',
      id_token_signed_response_alg: 'ES256',
    };
  };
  const upsert = model === 'AuthorizationCode' ? (code: string) => question().saveCode(code) : nothing;
  return {
    find,
    upsert,
    findByUid: nothing,
    findByUserCode: nothing,
    consume: nothing,
    destroy: nothing,
    revokeByGrantId: nothing,
  };
}

function prompts(): interactionPolicy.Prompt[] {
  const { base, Prompt, Check } = interactionPolicy;
  const isUnanswered = async ({ oidc }: KoaContextWithOIDC): Promise<boolean> =>
    question().answer === undefined && (oidc.prompts.has('consent') || (await question().needsConsent()));
  const consent = new Prompt({ name: 'consent', requestable: true });
  consent.checks.clear();
  consent.checks.add(new Check('unanswered', 'the user must be asked', 'consent_required', isUnanswered));
  return [base().get('login') as interactionPolicy.Prompt, consent];
}

const off = { enabled: false };

const provider = new Provider('http://identity', {
  adapter: adapterFor,
  // It insists on a key of its own, which never signs.
  jwks: { keys: [generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ format: 'jwk' })] },
  responseTypes: ['code', 'id_token', 'id_token token', 'code id_token', 'code token', 'code id_token token'],
  allowOmittingSingleRegisteredRedirectUri: false,
  cookies: { names: { session: SESSION_COOKIE } },
  features: {
    devInteractions: off,
    dPoP: off,
    pushedAuthorizationRequests: off,
    resourceIndicators: off,
    rpInitiatedLogout: off,
    userinfo: off,
  },
  ttl: {
    Session: 60,
    Interaction: 60,
    Grant: 60,
    AuthorizationCode: 60,
    AccessToken: () => question().client.AccessTokenLifetime,
  },
  pkce: { required: () => question().client.RequirePkce },
  // This runs once the request is known to be sound, so the refusal can go to its redirect URI.
  extraParams: {
    scope() {
      if (question().answer === 'deny') throw new errors.AccessDenied();
    },
  },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  loadExistingGrant({ oidc }) {
    const grant = new provider.Grant({ accountId: oidc.account?.accountId, clientId: oidc.client?.clientId });
    grant.addOIDCScope('openid');
    return grant;
  },
  interactions: {
    policy: prompts(),
    url(context, { prompt }) {
      runOf(context).prompt = prompt.name as Run['prompt'];
      return '/';
    },
  },
  renderError() {},
});

// One provider serves every issuer, so a host costs nothing.
Object.defineProperty(provider, 'issuer', { get: () => question().issuer });
Object.assign(provider.Client.prototype, {
  redirectUriAllowed: (address: string) => isRegistered(address, question().client.RedirectUris),
});
// `check` has judged the addresses. The library would refuse http://localhost and apps' own schemes.
Object.assign((provider.Client as unknown as { Schema: { prototype: object } }).Schema.prototype, {
  redirectUris() {},
});
Object.assign(provider.AccessToken.prototype, { save: () => question().issueAccessToken() });
Object.assign(provider.IdToken.prototype, {
  issue(this: { extra: Record<string, string | undefined> }) {
    return question().issueIdToken({
      nonce: this.extra.nonce,
      accessToken: this.extra.at_hash,
      code: this.extra.c_hash,
    });
  },
});
Object.assign(provider.IdToken, {
  async validate(idToken: string) {
    const sub = await question().subjectOfHint(idToken);
    if (sub === undefined) throw new Error('it is not an ID token of this client');
    return { payload: { sub } };
  },
});

const noteError = (context: KoaContextWithOIDC, error: Error): void => {
  runOf(context).error = error;
};
provider.on('authorization.error', noteError).on('server_error', noteError);
provider.on('authorization.success', (context, response) => runOf(context).question.complete(response ?? {}));
provider.use(async (context, next) => {
  context.respond = false;
  await next().catch((error) => noteError(context as KoaContextWithOIDC, error));
  runOf(context).finish(context as KoaContextWithOIDC);
});

const handle = provider.callback();
