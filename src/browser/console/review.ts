import { structuredPatch } from 'diff';
import { h } from '../dom.ts';
import { empty } from './parts.ts';

const MOST_LINES = 2000;
const DIFF_TIME = 2000;

function diffOf(before: string, after: string): HTMLElement {
  const patch = structuredPatch('', '', `${before.trimEnd()}\n`, `${after.trimEnd()}\n`, '', '', {
    timeout: DIFF_TIME,
  });
  if (patch === undefined) return empty('The two differ too much to be shown line by line.');
  if (patch.hunks.length === 0) return empty('Nothing would change.');
  const lines = patch.hunks.flatMap(({ newStart, lines }) => [`@ line ${newStart}`, ...lines]);
  const shown = [
    ...lines.slice(0, MOST_LINES),
    ...(lines.length > MOST_LINES ? [`@ and ${lines.length - MOST_LINES} more lines`] : []),
  ];
  const tags: Record<string, string> = { '+': 'ins', '-': 'del', '@': 'b' };
  return h(
    'pre',
    { class: 'diff', tabindex: 0, role: 'group', 'aria-label': 'Differences' },
    shown.map((line) => h(tags[line[0] as string] ?? 'span', {}, line.replace(/^@ /, ''))),
  );
}

/** Shows what would change, and gives whether it is wanted. */
export function review(title: string, action: string, before: string, after: string): Promise<boolean> {
  const buttons = h(
    'form',
    { method: 'dialog', class: 'actions' },
    h('button', { value: '' }, 'Cancel'),
    h('button', { class: 'primary', value: 'yes' }, action),
  );
  const dialog = h(
    'dialog',
    { class: 'card', 'aria-labelledby': 'review' },
    h('h2', { id: 'review' }, title),
    diffOf(before, after),
    buttons,
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(dialog.returnValue === 'yes');
    });
  });
}
