import type { Finding } from '../config/report.ts';
import { toProblem } from '../config/report.ts';
import type { Log } from '../telemetry/log.ts';

const MOST_LOGGED_FINDINGS = 50;

export function logFindings(log: Log, findings: readonly Finding[]): void {
  const alike = new Map<string, { finding: Finding; times: number }>();
  for (const finding of findings) {
    const entry = alike.get(finding.cause) ?? { finding, times: 0 };
    alike.set(finding.cause, entry);
    entry.times++;
  }
  for (const { finding, times } of [...alike.values()].slice(0, MOST_LOGGED_FINDINGS)) {
    const { severity, code, file, line, message } = toProblem(finding);
    log[severity === 'error' ? 'error' : 'warn'](
      { code, at: line > 0 ? `${file}:${line}` : file, times: times > 1 ? times : undefined },
      message,
    );
  }
  if (alike.size > MOST_LOGGED_FINDINGS) log.warn({}, 'There are more problems; `margay check` lists them');
}
