import type { Question } from '../gateway/explain.ts';
import { type Explanation, explainRequest } from '../gateway/explain.ts';
import { questionOf } from '../gateway/question.ts';
import { messageOf, printable } from '../text.ts';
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
  let question: Question;
  try {
    question = questionOf(method, url, options.header ?? [], options.from);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }

  const compiled = requireSound(compileOffline(inputFrom(options.config, options.env), parseClaims(options.claims)));
  const explanation = await explainRequest(compiled, question);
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
