const XMLSOAP = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/';
const WINDOWS = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/';
const AZURE = 'http://schemas.microsoft.com/identity/claims/';

/** What .NET's JWT handler renames each claim to. Real files, and real tokens, use either name. */
const LONG_NAMES: ReadonlyMap<string, string> = new Map(
  Object.entries({
    sub: `${XMLSOAP}nameidentifier`,
    nameid: `${XMLSOAP}nameidentifier`,
    unique_name: `${XMLSOAP}name`,
    email: `${XMLSOAP}emailaddress`,
    given_name: `${XMLSOAP}givenname`,
    family_name: `${XMLSOAP}surname`,
    birthdate: `${XMLSOAP}dateofbirth`,
    website: `${XMLSOAP}webpage`,
    gender: `${XMLSOAP}gender`,
    upn: `${XMLSOAP}upn`,
    role: `${WINDOWS}role`,
    roles: `${WINDOWS}role`,
    groupsid: `${WINDOWS}groupsid`,
    primarysid: `${WINDOWS}primarysid`,
    winaccountname: `${WINDOWS}windowsaccountname`,
    scp: `${AZURE}scope`,
    oid: `${AZURE}objectidentifier`,
    tid: `${AZURE}tenantid`,
    idp: `${AZURE}identityprovider`,
    amr: 'http://schemas.microsoft.com/claims/authnmethodsreferences',
    acr: 'http://schemas.microsoft.com/claims/authnclassreference',
    group: 'http://schemas.xmlsoap.org/claims/Group',
    commonname: 'http://schemas.xmlsoap.org/claims/CommonName',
  }),
);

/** A claim type as a file wrote it, then its other names. */
export type ClaimType = readonly [written: string, ...others: string[]];

export function claimType(written: string): ClaimType {
  // Ocelot cannot read a colon in a key, so files write `http///` and put it back in C#.
  const name = written.replace(/^(https?)\/\/\//, '$1://');
  const long = LONG_NAMES.get(name);
  if (long !== undefined) return [name, long];
  return [name, ...[...LONG_NAMES].filter(([, other]) => other === name).map(([short]) => short)];
}

/** In `amr` and as `acr`: the sign-in used two factors. */
export const MFA = 'mfa';

const NONE: readonly string[] = [];
const isPresent = (value: unknown): boolean => value !== null && value !== undefined;
const textOf = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));
const scopesIn = (values: readonly string[]): string[] =>
  (values.length === 1 ? (values[0] as string).split(' ') : values).filter((scope) => scope !== '');
const SUBJECT = claimType('sub');
const SCP = claimType('scp');
const [AMR, ACR] = [claimType('amr'), claimType('acr')];

/** What is known about a caller. Every value is text. It never changes, so one cached token's claims serve many requests. */
export class Claims {
  readonly byType: ReadonlyMap<string, readonly string[]>;
  private splitScopes: readonly string[] | undefined;

  constructor(byType: ReadonlyMap<string, readonly string[]>) {
    this.byType = byType;
  }

  /** An array is several claims, and an object is its JSON, as in .NET. */
  static from(payload: object): Claims {
    const byType = new Map<string, readonly string[]>();
    for (const [type, value] of Object.entries(payload)) {
      if (Array.isArray(value)) byType.set(type, value.filter(isPresent).map(textOf));
      else byType.set(type, isPresent(value) ? [textOf(value)] : NONE);
    }
    return new Claims(byType);
  }

  holds(type: ClaimType, value: string): boolean {
    for (const name of type) if (this.byType.get(name)?.includes(value)) return true;
    return false;
  }

  /** The values under the name as written, or else under its other names. */
  valuesOf(type: ClaimType): readonly string[] {
    const own = this.byType.get(type[0]);
    if (own !== undefined && own.length > 0) return own;
    if (!type.some((name) => this.byType.has(name))) return NONE;
    return [...new Set(type.flatMap((name) => this.byType.get(name) ?? NONE))];
  }

  get scopes(): readonly string[] {
    this.splitScopes ??= scopesIn(this.valuesOf(['scope'])).concat(scopesIn(this.valuesOf(SCP)));
    return this.splitScopes;
  }

  get showTwoFactors(): boolean {
    return this.holds(AMR, MFA) || this.holds(ACR, MFA);
  }

  /** Who this is, for logs. */
  get subject(): string | undefined {
    return this.valuesOf(SUBJECT)[0] ?? this.valuesOf(['client_id'])[0];
  }

  /** A copy in which `type` has just these values, under any of its names. */
  with(type: ClaimType, ...values: string[]): Claims {
    const byType = new Map(this.byType);
    for (const name of type) byType.delete(name);
    return new Claims(byType.set(type[0], values));
  }
}

/** The claim that carries what a user's roles allow. */
export const PERMISSION = 'permission';
