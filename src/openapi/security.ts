import type { Route } from '../gateway/route.ts';
import type { RouteAccess } from '../gateway/step.ts';
import type { Schemes } from '../policies/authenticate/schemes.ts';
import { joinWords } from '../text.ts';
import type { Json } from './document.ts';
import { componentName, freeName, isSwagger2 } from './document.ts';

/** Where a browser signs in for a scheme. */
export interface SignIn {
  readonly authorizationUrl: string;
  readonly tokenUrl: string;
  /** What to ask for where a route names no scope. */
  readonly scopes?: readonly string[] | undefined;
}

/** One way in: the schemes that must all accept, each with its scopes. */
type Requirement = Record<string, readonly string[]>;

const MOST_ALTERNATIVES = 32;

export function accessOf(routes: readonly Route[]): RouteAccess[] {
  return routes.flatMap(({ steps }) => steps.flatMap(({ access }) => access ?? []));
}

export function addNote(operation: Json, note: string): void {
  operation.description = operation.description ? `${operation.description}\n\n${note}` : note;
}

/** Says in a document what the routes ask of a caller. */
export class Security {
  private readonly schemes: Schemes;
  private readonly signIns: ReadonlyMap<string, SignIn>;

  constructor(schemes: Schemes, signIns: ReadonlyMap<string, SignIn>) {
    this.schemes = schemes;
    this.signIns = signIns;
  }

  /** Gives a function that sets an operation's `security`, which must satisfy every one of `accesses`. */
  within(document: Json): (operation: Json, accesses: readonly RouteAccess[]) => void {
    const isOld = isSwagger2(document);
    const defined = (): Json =>
      (isOld ? ['securityDefinitions'] : ['components', 'securitySchemes']).reduce(
        (node, step) => (node[step] ??= {}),
        document,
      );
    const own: Json = { ...(isOld ? document.securityDefinitions : document.components?.securitySchemes) };
    const names = new Map<string, string>();
    const define = (wanted: string, definition: Json): string => {
      const name =
        names.get(wanted) ??
        freeName(
          componentName(wanted),
          (other) => Object.hasOwn(defined(), other) && withoutScopes(defined()[other]) !== withoutScopes(definition),
        );
      names.set(wanted, name);
      defined()[name] ??= definition;
      return name;
    };

    const waysOf = ({ schemes, scopes, needsAllScopes, isOptional }: RouteAccess): Requirement[] => [
      ...schemes.flatMap((scheme): Requirement[] => {
        const pasted = this.definitionOf(scheme, document);
        const signIn = this.signIns.get(scheme);
        const ways = pasted === undefined ? [] : [{ [define(scheme, pasted)]: [] }];
        if (signIn === undefined) return ways;
        const flow = { ...signIn, scopes: {} };
        const name = define(
          `${scheme}-sign-in`,
          isOld
            ? { type: 'oauth2', flow: 'accessCode', ...flow }
            : { type: 'oauth2', flows: { authorizationCode: flow } },
        );
        const asked = scopes.length > 0 ? scopes : this.usualScopes(scheme);
        for (const scope of asked)
          (isOld ? defined()[name] : defined()[name].flows.authorizationCode).scopes[scope] = '';
        return [
          ...ways,
          ...(needsAllScopes || scopes.length === 0 ? [asked] : scopes.map((scope) => [scope])).map((some) => ({
            [name]: some,
          })),
        ];
      }),
      ...(isOptional ? [{}] : []),
    ];

    const known = new Map<RouteAccess, Requirement[]>();
    return (operation, accesses) => {
      const services: Requirement[] | undefined = operation.security ?? document.security;
      operation.security = services;
      if (accesses.length === 0) return;
      // The caller's token is the gateway's business now. A key that the service wants beside it is still needed.
      const isKey = ([name]: [string, unknown]): boolean =>
        own[name]?.type === 'apiKey' && !/^authorization$/i.test(own[name].name);
      const keys = services?.length
        ? services.map((way) => Object.fromEntries(Object.entries(way).filter(isKey)))
        : [{}];
      for (const access of accesses) if (!known.has(access)) known.set(access, waysOf(access));
      operation.security = [
        ...accesses.map((access) => known.get(access) as Requirement[]),
        ...(keys.some((way) => Object.keys(way).length === 0) ? [] : [keys]),
      ].reduce(both);
      for (const note of new Set(accesses.flatMap((access) => this.notesOn(access)))) addNote(operation, note);
    };
  }

  private definitionOf(name: string, document: Json): Json {
    const { challenge = 'Bearer', headers: [header = 'authorization'] = [] } = this.schemes.byName.get(name) ?? {};
    if (challenge === 'Certificate')
      return String(document.openapi).startsWith('3.1') ? { type: 'mutualTLS' } : undefined;
    // The browser sends it unasked, and a docs page could not set it.
    if (challenge === 'Cookie') return undefined;
    if (header !== 'authorization') return { type: 'apiKey', in: 'header', name: header };
    return isSwagger2(document)
      ? {
          type: 'apiKey',
          in: 'header',
          name: 'Authorization',
          description: 'The word Bearer, a space, and your token.',
        }
      : { type: 'http', scheme: 'bearer' };
  }

  /** As in IdentityServer4, a resource most often has a scope of its own name. */
  private usualScopes(name: string): string[] {
    const { Audience, ApiName } = this.schemes.definitions.get(name) ?? {};
    return [this.signIns.get(name)?.scopes ?? Audience ?? ApiName ?? []].flat();
  }

  private notesOn({ schemes, scopes, needsAllScopes, isOptional }: RouteAccess): string[] {
    const needsCertificate = schemes.every((name) => this.schemes.byName.get(name)?.challenge === 'Certificate');
    if (isOptional) return [];
    return [
      ...(needsCertificate ? ['Needs a client certificate.'] : []),
      ...(scopes.length === 0
        ? []
        : [
            `Needs the scope ${joinWords(
              scopes.map((scope) => `\`${scope}\``),
              needsAllScopes ? 'and' : 'or',
            )}.`,
          ]),
    ];
  }
}

function both(ours: readonly Requirement[], theirs: readonly Requirement[]): Requirement[] {
  const joined = ours.flatMap((a) =>
    theirs.map((b) =>
      Object.fromEntries(
        Object.keys({ ...a, ...b })
          .sort()
          .map((name) => [name, [...new Set([...(a[name] ?? []), ...(b[name] ?? [])])]]),
      ),
    ),
  );
  const unique = new Map(joined.map((way) => [JSON.stringify(way), way]));
  return [...unique.values()].sort((a, b) => Object.keys(a).length - Object.keys(b).length).slice(0, MOST_ALTERNATIVES);
}

/** Two schemes are one if they differ only in the scopes that they list. */
export function withoutScopes(scheme: Json): string {
  return JSON.stringify(scheme, (key, value) => (key === 'scopes' ? undefined : value));
}
