/** One fault in a configuration, as `margay check --json` prints it. */
export interface Problem {
  readonly severity: 'error' | 'warning';
  /** Stable across releases, unlike the message. */
  readonly code: ProblemCode;
  readonly file: string;
  /** Counted from 1; 0 where the setting comes from no file. */
  readonly line: number;
  readonly column: number;
  /** Such as `Routes[2].DownstreamPathTemplate`. */
  readonly path: string;
  readonly message: string;
}

export type ProblemCode =
  | 'FILE_UNREADABLE'
  | 'FILE_EMPTY'
  | 'ENCODING_UNKNOWN'
  | 'SYNTAX_INVALID'
  | 'KEY_REPEATED'
  | 'KEY_UNKNOWN'
  | 'KEY_MISSING'
  | 'VALUE_INVALID'
  | 'VALUE_DOUBTFUL'
  | 'SETTING_INACTIVE'
  | 'PROTECTION_IGNORED'
  | 'OVERLAY_MISMATCH'
  | 'TEMPLATE_INVALID'
  | 'PLACEHOLDER_UNDEFINED'
  | 'ROUTES_MISSING'
  | 'ROUTE_REPEATED'
  | 'ROUTE_UNREACHABLE'
  | 'ROUTE_KEY_UNDEFINED'
  | 'TARGET_EXPOSED'
  | 'CHANGE_REFUSED'
  | 'PLUGIN_INVALID'
  | 'SCOPE_UNDEFINED'
  | 'SECRET_WEAK'
  | 'SCHEME_INVALID'
  | 'SCHEME_ASSUMED'
  | 'SCHEME_UNDEFINED'
  | 'EXTENSION_UNDEFINED'
  | 'VARIABLE_UNDEFINED'
  | 'PROVIDER_UNDEFINED';

/** The configuration has errors. `problems` holds all of them, and the warnings. */
export class ConfigurationError extends Error {
  override readonly name = 'ConfigurationError';
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    const lines = problems
      .filter(({ severity }) => severity === 'error')
      .map(({ file, line, path, message }) => `\n  ${file}${line > 0 ? `:${line}` : ''} ${path}: ${message}`);
    super(`The configuration has errors:${lines.join('')}`);
    this.problems = problems;
  }
}
