import type { Configuration } from '../config/read.ts';
import { type Finding, MOST_FINDINGS_PER_SEVERITY, type Report } from '../config/report.ts';
import { plural, printable } from '../text.ts';
import { type Paint, painterFor } from './paint.ts';

const MOST_OTHER_PLACES = 8;

/** Warnings first, so that the errors end up next to the prompt. A problem that repeats is shown once. */
export function renderFindings(report: Report, stream: NodeJS.WriteStream): string {
  const paint = painterFor(stream);
  const alike = new Map<string, Finding[]>();
  const ordered = report.inOrder();
  for (const finding of [
    ...ordered.filter(({ severity }) => severity === 'warning'),
    ...ordered.filter(({ severity }) => severity === 'error'),
  ]) {
    const key = [finding.severity, finding.file, finding.cause, finding.correction && finding.line].join('\n');
    alike.set(key, [...(alike.get(key) ?? []), finding]);
  }
  const blocks = [...alike.values()].map(([first, ...others]) => render(first as Finding, others, paint));
  if (report.counts.error + report.counts.warning > report.findings.length) {
    blocks.push(`Only the first ${MOST_FINDINGS_PER_SEVERITY} errors and warnings are shown.\n`);
  }
  return blocks.map((block) => `${block}\n`).join('');
}

function render(finding: Finding, others: readonly Finding[], paint: Paint): string {
  const { severity, code, file, line, column, path, cause, remedy, excerpt, correction } = finding;
  const colour = severity === 'error' ? 'red' : 'yellow';
  const width = String(line).length;
  const gutter = (label: string | number): string => paint('dim', `  ${String(label).padStart(width)} |`);
  const indent =
    excerpt === undefined ? 0 : Math.min(excerpt.text.length - excerpt.text.trimStart().length, excerpt.from);

  const lines = [
    `${paint('bold', line > 0 ? `${file}:${line}:${column}` : file)} ${paint(colour, severity)} ${paint('dim', [code, path].join(' ').trim())}`,
  ];
  if (excerpt !== undefined) {
    const lead = ' '.repeat(widthOf(excerpt.text.slice(indent, excerpt.from)));
    lines.push(
      `${gutter(line)} ${excerpt.text.slice(indent)}`,
      `${gutter('')} ${lead}${paint(colour, '^'.repeat(excerpt.length))}`,
    );
  }
  lines.push(`  ${printable(cause)}`);
  if (remedy !== undefined) lines.push(`  ${printable(remedy)}`);
  if (correction !== undefined) lines.push(`${gutter(line)} ${paint('green', correction.text.slice(indent))}`);
  const otherLines = [...new Set(others.map((other) => other.line))].filter((other) => other !== line);
  if (others.length > 0) {
    const places =
      otherLines.length > 0
        ? `: line ${otherLines.slice(0, MOST_OTHER_PLACES).join(', ')}${otherLines.length > MOST_OTHER_PLACES ? '…' : ''}`
        : '';
    lines.push(paint('dim', `  The same in ${plural(others.length, 'more place')}${places}`));
  }
  return `${lines.join('\n')}\n`;
}

/** East Asian characters take two columns. */
function widthOf(text: string): number {
  return (
    text.length + (text.match(/[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]/g)?.length ?? 0)
  );
}

export function renderFiles({ files, environment }: Configuration): string {
  const lines = files.read.length > 0 ? [`Read for ${environment}: ${files.read.join(', ')}`] : [];
  if (files.leftOut.length > 0) lines.push(`Left out, as other environments': ${files.leftOut.join(', ')}`);
  return lines.map((line) => `${printable(line)}\n`).join('');
}
