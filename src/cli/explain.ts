import { isIP } from 'node:net';
import { type Explanation, explainRequest } from '../gateway/explain.ts';
import { HeaderList, isToken, toHeaderBytes } from '../gateway/header-list.ts';
import { percentEncode } from '../routing/url-text.ts';
import { printable, quote } from '../text.ts';
import { compileOffline, inputFrom, parseClaims, requireSound, UsageError } from './common.ts';
import { type Paint, painterFor } from './paint.ts';

interface ExplainOptions {
  readonly config?: readonly string[];
  readonly header?: readonly string[];
  readonly claims?: string;
  readonly from: string;
  readonly env?: string;
  readonly json?: boolean;
}

export async function explain(method: string, url: string, options: ExplainOptions): Promise<void> {
  if (!isToken(method))
    throw new UsageError(`${quote(method)} is not a method. Write it as: margay explain GET /orders/7`);
  if (isIP(options.from) === 0) throw new UsageError('--from must be an IP address.');
  // Not `new URL`: it would resolve the dots and escapes whose fate is being asked about.
  const [, scheme = 'http', host = 'localhost', target] = /^(?:(https?):\/\/([^/?#]+)|(?=\/))([^#]*)/i.exec(url) ?? [];
  if (target === undefined)
    throw new UsageError(`${quote(url)} is neither a path nor a URL. Write it as /orders/7 or http://host/orders/7.`);

  const headers = new HeaderList();
  for (const line of options.header ?? []) {
    const [, name = '', value = ''] = /^([^:]*):(.*)$/.exec(line) ?? [];
    if (!isToken(name)) throw new UsageError('-H takes a header as "Name: value".');
    headers.add(name, toHeaderBytes(value.trim()));
  }
  if (!headers.has('host')) headers.add('Host', host);

  const compiled = requireSound(compileOffline(inputFrom(options.config, options.env), parseClaims(options.claims)));
  const explanation = await explainRequest(compiled, {
    method: method.toUpperCase(),
    scheme: scheme.toLowerCase() === 'https' ? 'https' : 'http',
    target: (target.startsWith('/') ? target : `/${target}`).replace(/[^!-~]+/g, percentEncode),
    headers,
    peer: options.from,
  });
  process.stdout.write(
    options.json ? `${JSON.stringify(explanation, null, 2)}\n` : render(explanation, painterFor(process.stdout)),
  );
}

function render({ route, nearMisses, steps, refusal, forwarded }: Explanation, paint: Paint): string {
  const lines = [paint('bold', 'Route')];
  if (route === null) lines.push('  None matches.');
  else {
    lines.push(`  ${printable(route.name)}  ${paint('dim', route.at)}`);
    for (const [name, value] of Object.entries(route.values)) lines.push(printable(`    {${name}} = ${value}`));
  }

  if (nearMisses.length > 0) lines.push('', paint('bold', 'Near misses'));
  for (const { name, at, reason } of nearMisses)
    lines.push(`  ${printable(name)}  ${paint('dim', at)}`, `    ${printable(reason)}`);

  if (steps.length > 0) lines.push('', paint('bold', 'Steps'));
  const width = Math.max(...steps.map(({ policy }) => policy.length));
  for (const { policy, does, notes, result } of steps) {
    const mark = {
      passed: paint('green', 'ok     '),
      refused: paint('red', 'refused'),
      'not reached': paint('dim', '-      '),
    }[result];
    lines.push(
      `  ${mark}  ${policy.padEnd(width)}  ${printable(does)}`,
      ...notes.map((note) => ' '.repeat(width + 13) + printable(note)),
    );
  }

  if (refusal !== null)
    lines.push(
      '',
      paint('bold', 'The gateway answers'),
      `  ${paint('red', `${refusal.status} ${refusal.code}`)}`,
      `  ${printable(refusal.cause)}`,
    );
  if (forwarded !== null) {
    lines.push('', paint('bold', 'The service gets'), `  ${paint('green', `${forwarded.method} ${forwarded.url}`)}`);
    lines.push(...forwarded.headers.map(([name, value]) => printable(`  ${name}: ${value}`)));
  }
  return `${lines.join('\n')}\n`;
}
