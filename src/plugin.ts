// `margay/plugin`: the types of a plugin. There is no code here, so a plugin loads nothing of the gateway.

type Awaitable<Value> = Value | Promise<Value>;

/** A plugin file's default export. `Options` is the type of the options that it declares. */
export interface Plugin<Options = Record<string, never>> {
  /** For logs, and for its options' section. Unset, it is the file's name. */
  readonly name?: string;
  /** Keys of the section `<name>Options`, valid on a route and under `GlobalConfiguration`. */
  readonly options?: { readonly [Key in keyof Options]: OptionDeclaration };
  /** Runs before a configuration with this plugin serves. It may return what undoes it. */
  start?(context: { readonly options: Options; readonly log: PluginLog }): Awaitable<unknown>;

  /** Chosen by `DelegatingHandlers`. */
  readonly handlers?: Readonly<Record<string, Handler<Options>>>;
  /** Run on every route. */
  readonly steps?: { readonly [Name in Phase]?: Handler<Options> };
  /** Chosen by `AuthenticationProviderKeys`. It gives the caller's claims, or nothing to refuse. */
  readonly schemes?: Readonly<Record<string, (call: Call<Options>) => Awaitable<Record<string, unknown> | undefined>>>;
  /** Chosen by `Authorizers`. Anything but `true` is 403. */
  readonly authorizers?: Readonly<Record<string, (call: Call<Options>) => Awaitable<boolean>>>;
  /** Chosen by `Aggregator`. */
  readonly aggregators?: Readonly<
    Record<string, (call: Call<Options>, parts: readonly Part[]) => Awaitable<Answer | PluginReply>>
  >;
  /** Chosen by `LoadBalancerOptions.Type`. It gives one of `hosts`, which is never empty. */
  readonly balancers?: Readonly<
    Record<string, (call: Call<Options>, hosts: readonly Host[]) => Awaitable<Host | undefined>>
  >;
  /** Chosen by `ServiceDiscoveryProvider.Type`. It is polled, off the request path. */
  readonly discoveryProviders?: Readonly<
    Record<string, (service: ServiceQuery<Options>) => Awaitable<readonly Host[]>>
  >;
  /** `{Name}` in a header transform. With no value, the header is not set. */
  readonly placeholders?: Readonly<Record<string, (call: Call<Options>) => string | undefined>>;
  /** Changes how the identity server treats users. */
  readonly identity?: IdentityPlugin<Options>;
}

/** In the order in which a request meets them. */
export type Phase = 'start' | 'beforeAuthentication' | 'beforeAuthorization' | 'afterAuthorization' | 'beforeSend';

/** Returns the reply of `next`, or an answer of its own. */
export type Handler<Options = Record<string, never>> = (
  call: Call<Options>,
  next: () => Promise<PluginReply>,
) => Awaitable<PluginReply | Answer>;

export interface OptionDeclaration {
  readonly type: 'text' | 'integer' | 'number' | 'flag' | 'list';
  readonly default?: string | number | boolean | readonly string[];
  /** It must stand under `GlobalConfiguration`, or on every route. */
  readonly required?: boolean;
  /** For text. */
  readonly oneOf?: readonly string[];
  /** For an integer. */
  readonly min?: number;
  readonly max?: number;
}

/** One request. */
export interface Call<Options = Record<string, never>> {
  readonly request: PluginRequest;
  readonly caller: {
    readonly address: string | undefined;
    readonly subject: string | undefined;
    readonly scopes: readonly string[];
    /** A claim's values, under its JWT name or its long .NET name. */
    claim(type: string): readonly string[];
    setClaim(type: string, ...values: string[]): void;
  };
  readonly route: {
    /** Its `UpstreamPathTemplate`. Absent where no route matches. */
    readonly template: string | undefined;
    readonly key: string | undefined;
    /** What its placeholders captured, unescaped. */
    readonly values: Readonly<Record<string, string>>;
  };
  readonly metadata: Metadata;
  readonly options: Options;
  readonly log: PluginLog;
  /** Aborts once the request is over, however it ends. */
  readonly signal: AbortSignal;
}

/** Names match in any letter case. */
export interface MessageHeaders extends Iterable<[name: string, value: string]> {
  get(name: string): string | undefined;
  set(name: string, value: string): void;
  append(name: string, value: string): void;
  delete(name: string): void;
}

/** A body streams unless it is read. Reading decompresses it, and fails past `MaxPluginBodySize`. */
export interface Message {
  readonly headers: MessageHeaders;
  bytes(): Promise<Uint8Array>;
  text(): Promise<string>;
  json<Value = unknown>(): Promise<Value>;
  /** Anything but text and bytes is sent as JSON. */
  setBody(body: unknown): void;
}

/** Its method, target, headers and body are what the service will get. */
export interface PluginRequest extends Message {
  method: string;
  /** The service's path and query, from `afterAuthorization` on. */
  target: string;
  /** The service's origin, once a host is chosen. */
  readonly service: string | undefined;
  /** As the caller sent them. */
  readonly host: string;
  readonly path: string;
  readonly query: URLSearchParams;
}

export interface PluginReply extends Message {
  status: number;
  /** Such as `SERVICE_TIMEOUT`, where the reply is the gateway's own. */
  readonly failure: string | undefined;
}

export interface Answer {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** As for `setBody`. */
  readonly body?: unknown;
}

/** One call of an aggregate. A route that follow-up calls went to has several. */
export interface Part {
  readonly key: string;
  readonly reply: PluginReply;
}

export interface Host {
  readonly host: string;
  readonly port: number;
  readonly weight?: number | undefined;
  readonly version?: string | undefined;
}

export interface ServiceQuery<Options = Record<string, never>> {
  readonly name: string;
  readonly namespace: string | undefined;
  /** From `ServiceDiscoveryProvider`. */
  readonly registry: {
    readonly scheme: string;
    readonly host: string;
    readonly port: number | undefined;
    readonly token: string | undefined;
  };
  readonly options: Options;
  readonly signal: AbortSignal;
}

/** The route's `Metadata` over the global one. Each gives nothing for a missing key, and throws for a wrong kind of value. */
export interface Metadata {
  text(key: string): string | undefined;
  number(key: string): number | undefined;
  flag(key: string): boolean | undefined;
  list(key: string): string[] | undefined;
  json<Value = unknown>(key: string): Value | undefined;
}

export type PluginLog = {
  readonly [Level in 'info' | 'warn' | 'error']: (
    message: string,
    fields?: Readonly<Record<string, string | number | undefined>>,
  ) => void;
};

type Hook<Options, Given, Result> = (
  call: Readonly<Given> & { readonly options: Options; readonly log: PluginLog },
) => Awaitable<Result>;

type ClaimSet = Readonly<Record<string, unknown>>;

export interface IdentityPlugin<Options = Record<string, never>> {
  /** Looks in a store of your own, by id or by a username in lower case, for a user that Margay does not have. */
  readonly findUser?: Hook<Options, { id?: string; username?: string }, FoundUser | undefined>;
  /** Judges the passwords of those users. Only `true` lets one in. */
  readonly checkPassword?: Hook<Options, { user: IdentityUser; password: string }, boolean>;
  /** Gets the claims that would be issued, and gives those to issue. */
  readonly claims?: Hook<
    Options,
    { user: IdentityUser; clientId: string; scopes: string[]; purpose: 'access' | 'identity'; claims: ClaimSet },
    ClaimSet
  >;
  /** Gets what the settings find wrong with a new password, and gives the sentences to show; none accepts it. */
  readonly passwordFaults?: Hook<
    Options,
    { password: string; username: string; faults: readonly string[] },
    readonly string[]
  >;
  /** Has the last word on a sign-in: `true`, or the reason to show. */
  readonly allowSignIn?: Hook<
    Options,
    {
      user: IdentityUser;
      clientId: string | undefined;
      amr: readonly string[];
      idp: string;
      address: string | undefined;
    },
    boolean | string
  >;
  /** Hears of each security event. Nothing waits for it. */
  readonly onEvent?: Hook<Options, { event: IdentityEvent }, void>;
  /** Sends a code by text message, and throws if it cannot. */
  readonly sendSms?: Hook<Options, { to: string; text: string; code: string }, void>;
  /** Grant types by their wire names. Each names the user to issue tokens for, or gives nothing to refuse. */
  readonly grants?: Readonly<
    Record<
      string,
      Hook<
        Options,
        {
          clientId: string;
          scopes: string[];
          parameters: URLSearchParams;
          readAccessToken(token: string): Promise<ClaimSet | undefined>;
        },
        { readonly subject: string; readonly amr?: readonly string[]; readonly claims?: ClaimSet } | undefined
      >
    >
  >;
}

export interface IdentityUser {
  readonly id: string;
  readonly username: string;
  readonly email: string | undefined;
  readonly claims: Readonly<Record<string, readonly unknown[]>>;
}

export interface FoundUser {
  readonly id: string;
  readonly username: string;
  readonly isActive?: boolean;
  readonly roles?: readonly string[];
  readonly claims?: ClaimSet;
  /** Argon2 or ASP.NET Identity's, for a plugin with no `checkPassword`. */
  readonly passwordHash?: string;
  /** In milliseconds since 1970. When it changes, the user's sessions and refresh tokens end. */
  readonly passwordChangedAt?: number;
  readonly requireTwoFactor?: boolean;
}

export interface IdentityEvent {
  readonly type:
    | 'signed-in'
    | 'sign-in-refused'
    | 'signed-out'
    | 'token-replayed'
    | 'user-created'
    | 'user-changed'
    | 'user-removed'
    | 'password-changed'
    | 'reset-requested'
    | 'email-confirmed'
    | 'credential-added'
    | 'credential-removed'
    | 'revoked'
    | 'entry-changed'
    | 'entry-removed'
    | 'imported';
  readonly subject?: string | undefined;
  readonly clientId?: string | undefined;
  readonly address?: string | undefined;
  /** The administrator or command that did it, where it was not the user. */
  readonly actor?: string | undefined;
  readonly detail?: string | undefined;
}
