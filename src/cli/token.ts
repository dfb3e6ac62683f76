import { readSchemes } from '../policies/authenticate/schemes.ts';
import { quote, quoteAll } from '../text.ts';
import { compileOffline, inputFrom, parseClaims, requireSound, UsageError } from './common.ts';

interface TokenOptions {
  readonly config?: readonly string[];
  readonly scheme?: string;
  readonly claims?: string;
  readonly env?: string;
}

export async function token(options: TokenOptions): Promise<void> {
  const claims = parseClaims(options.claims) ?? {};
  const { context } = requireSound(compileOffline(inputFrom(options.config, options.env)));
  const { byName, defaultName = '' } = readSchemes(context);
  const signers = [...byName].filter(([, scheme]) => scheme.issue !== undefined).map(([name]) => name);
  const name =
    options.scheme ?? (signers.includes(defaultName) ? defaultName : signers.length === 1 ? signers[0] : undefined);
  const issue = name === undefined ? undefined : byName.get(name)?.issue;
  if (issue !== undefined) {
    await context.resources.open();
    process.stdout.write(`${await issue(claims)}\n`);
    context.resources.stop();
    return;
  }

  const choice =
    signers.length > 0
      ? `Choose ${quoteAll(signers, 'or')} with --scheme.`
      : 'Get a token from whoever issues them, or try the route with `margay explain --claims`.';
  if (name === undefined)
    throw new UsageError(
      `${signers.length > 0 ? 'several schemes can sign' : 'no scheme has a Secret to sign with'}. ${choice}`,
    );
  throw new UsageError(
    `${byName.has(name) ? `the scheme ${quote(name)} has no Secret to sign with` : `no scheme is called ${quote(name)}`}. ${choice}`,
  );
}
