import { member } from '../config/source/tree.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import { joinWords, quote } from '../text.ts';

/** .NET's, by their numbers. */
export const LOG_LEVELS = ['Trace', 'Debug', 'Information', 'Warning', 'Error', 'Critical', 'None'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** `Logging` is the host's own section, so it is read here and not declared: the rest of it is none of ours. */
export function logLevelIn({ configuration, variables, report }: GatewayContext): LogLevel | undefined {
  const levels = member(member(configuration.tree, 'Logging'), 'LogLevel');
  const fromVariables = Object.keys(variables).filter((name) => /^logging__loglevel__/i.test(name));
  for (const category of ['margay', 'ocelot', 'default']) {
    const node = member(levels, category);
    const variable = fromVariables.find((name) => name.toLowerCase().endsWith(`level__${category}`));
    const written = ((variable && variables[variable]) || (node?.kind === 'scalar' ? node.text : '')).trim();
    if (written === '') continue;
    const level = LOG_LEVELS.find(
      (name, index) => name.toLowerCase() === written.toLowerCase() || String(index) === written,
    );
    return (
      level ??
      report.warn(
        'VALUE_DOUBTFUL',
        node,
        `${quote(written)} is not a log level, and has no effect.`,
        `Use ${joinWords(LOG_LEVELS, 'or')}.`,
      )
    );
  }
  return undefined;
}
