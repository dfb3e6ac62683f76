import { systemClock } from '../clock.ts';
import type { ConfigurationInput } from '../config/read.ts';
import { type Compiled, compile } from '../gateway/compile.ts';
import type { Rehearsal } from '../gateway/policy.ts';
import { parseObject } from '../json.ts';
import type { Payload } from '../policies/authenticate/scheme.ts';
import { silentLog } from '../telemetry/log.ts';
import { plural } from '../text.ts';
import { renderFiles, renderFindings } from './render-findings.ts';

/** The command cannot go on, for a reason that its user can mend. */
export class UsageError extends Error {}

export function inputFrom(paths: readonly string[] | undefined, environment: string | undefined): ConfigurationInput {
  return { source: paths?.length ? paths : ['.'], environment, variables: process.env };
}

export function compileOffline(input: ConfigurationInput, claims?: Rehearsal['claims']): Compiled {
  return compile(input, { clock: systemClock, log: silentLog, rehearsal: { claims } });
}

/** Shows the errors, if there are any, and stops the command. */
export function requireSound(compiled: Compiled): Compiled {
  const { report, configuration } = compiled.context;
  if (report.counts.error === 0) return compiled;
  process.stderr.write(renderFindings(report, process.stderr) + renderFiles(configuration));
  throw new UsageError(`the configuration has ${plural(report.counts.error, 'error')}.`);
}

export function parseClaims(written: string | undefined): Payload | undefined {
  const claims = written === undefined ? undefined : parseObject(written);
  if (written !== undefined && claims === undefined)
    throw new UsageError(`--claims must be a JSON object, such as '{"sub":"1","scope":"orders"}'.`);
  return claims;
}
