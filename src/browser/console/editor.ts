import { format, type Node as JsonNode, parseTree } from 'jsonc-parser';
import { h } from '../dom.ts';
import type { Fault } from './api.ts';
import { badge } from './parts.ts';

/** By its tokens, so that a number keeps its digits. */
export function tidy(json: string): string {
  const parts: string[] = [];
  let done = 0;
  for (const { offset, length, content } of format(json, undefined, { insertSpaces: true, tabSize: 2, eol: '\n' })) {
    parts.push(json.slice(done, offset), content);
    done = offset + length;
  }
  return parts.join('') + json.slice(done);
}

/** A text area with line numbers, in which problems are marked on their lines. */
export class Editor {
  readonly element: HTMLElement;
  readonly problems = h('ul', { class: 'problems', 'aria-label': 'Problems' });
  private readonly area = h('textarea', {
    'aria-label': 'Configuration',
    spellcheck: 'false',
    wrap: 'off',
    autocapitalize: 'off',
  });
  private readonly numbers = h('pre', { class: 'numbers', 'aria-hidden': 'true' });
  private readonly marks = h('div', { class: 'marks', 'aria-hidden': 'true' });

  constructor(onInput: () => void) {
    this.element = h('div', { class: 'editor' }, this.marks, this.numbers, this.area);
    this.area.addEventListener('scroll', () => this.follow());
    this.area.addEventListener('input', () => {
      this.marks.replaceChildren();
      this.follow();
      onInput();
    });
  }

  get text(): string {
    return this.area.value;
  }

  set text(text: string) {
    this.area.value = text;
    this.show([]);
    this.follow();
  }

  show(faults: readonly Fault[]): void {
    const { text } = this;
    const root = faults.length > 0 ? parseTree(text, [], { allowTrailingComma: true }) : undefined;
    const placed = faults.slice(0, 100).map((fault) => {
      const offset =
        fault.line > 0 ? offsetOfLine(text, fault.line) + fault.column - 1 : offsetOfPath(root, fault.path);
      return {
        ...fault,
        offset,
        line: text.slice(0, offset).split('\n').length,
        tone: fault.severity === 'error' ? ('bad' as const) : ('warn' as const),
      };
    });
    this.marks.replaceChildren(
      ...placed.map(({ line, tone, message }) => {
        const mark = h('div', { class: `mark ${tone}` }, h('span', {}, message));
        mark.style.top = `${(line - 1) * this.lineHeight()}px`;
        mark.style.paddingLeft = `${(text.slice(offsetOfLine(text, line)).split('\n', 1)[0] as string).length + 10}ch`;
        return mark;
      }),
    );
    this.problems.replaceChildren(
      ...placed.map(({ line, tone, severity, message, offset }) =>
        h(
          'li',
          {},
          badge(tone, severity),
          h('button', { class: 'quiet', onclick: () => this.goTo(offset, line) }, `Line ${line}`),
          h('span', {}, message),
        ),
      ),
    );
  }

  private goTo(offset: number, line: number): void {
    this.area.focus();
    this.area.setSelectionRange(offset, offset);
    this.area.scrollTop = (line - 6) * this.lineHeight();
  }

  private lineHeight(): number {
    return Number.parseFloat(getComputedStyle(this.area).lineHeight) || 20;
  }

  /** Only the numbers in sight are drawn. */
  private follow(): void {
    const { scrollTop, scrollLeft, value } = this.area;
    const height = this.lineHeight();
    const first = Math.floor(scrollTop / height);
    const count = Math.max(0, Math.min(100, value.split('\n').length - first));
    this.numbers.textContent = Array.from({ length: count }, (_, index) => first + index + 1).join('\n');
    this.numbers.style.translate = `0 ${first * height - scrollTop}px`;
    this.marks.style.translate = `${-scrollLeft}px ${-scrollTop}px`;
  }
}

function offsetOfLine(text: string, line: number): number {
  return text.split('\n', line - 1).reduce((sum, { length }) => sum + length + 1, 0);
}

/** As near as the text has a path such as `Routes[2].Timeout`, in any letter case. */
function offsetOfPath(root: JsonNode | undefined, path: string): number {
  let [node, offset, rest] = [root, 0, `.${path.toLowerCase()}`];
  while (node !== undefined && rest !== '') {
    const stepOf = (child: JsonNode, index: number): string =>
      child.type === 'property' ? `.${String(child.children?.[0]?.value).toLowerCase()}` : `[${index}]`;
    const children: JsonNode[] = node.children ?? [];
    const index = children.findIndex(
      (child, at) => rest.startsWith(stepOf(child, at)) && /^($|[.[])/.test(rest.slice(stepOf(child, at).length)),
    );
    const child = children[index];
    if (child === undefined) break;
    [node, offset, rest] = [
      child.type === 'property' ? child.children?.[1] : child,
      child.offset,
      rest.slice(stepOf(child, index).length),
    ];
  }
  return offset;
}
