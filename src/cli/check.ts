import { toProblem } from '../config/report.ts';
import { plural } from '../text.ts';
import { compileOffline, inputFrom } from './common.ts';
import { renderFiles, renderFindings } from './render-findings.ts';

interface CheckOptions {
  readonly strict?: boolean;
  readonly env?: string;
  readonly json?: boolean;
}

export function check(paths: readonly string[], options: CheckOptions): void {
  const { context, counts } = compileOffline(inputFrom(paths, options.env));
  const { report, configuration } = context;
  const { error: errors, warning: warnings } = report.counts;
  process.exitCode = errors > 0 || (options.strict && warnings > 0) ? 1 : 0;

  if (options.json) {
    process.stdout.write(`${JSON.stringify({ ...counts, problems: report.inOrder().map(toProblem) }, null, 2)}\n`);
    return;
  }
  const found = [
    plural(counts.routes, 'route'),
    ...(counts.aggregates > 0 ? [plural(counts.aggregates, 'aggregate')] : []),
  ].join(', ');
  const verdict =
    errors + warnings === 0 ? 'no problems' : `${plural(errors, 'error')}, ${plural(warnings, 'warning')}`;
  process.stdout.write(`${renderFindings(report, process.stdout)}${renderFiles(configuration)}${found}: ${verdict}.\n`);
}
