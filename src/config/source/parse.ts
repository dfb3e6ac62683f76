import { printParseErrorCode, visit } from 'jsonc-parser';
import { quote } from '../../text.ts';
import { keyOf, type Report } from '../report.ts';
import { reportSyntaxFaults, type SyntaxFault } from './syntax-help.ts';
import { emptyObject, type ListNode, type Node, type ObjectNode, pathOf, type Source, toJson } from './tree.ts';

const DEEPEST_NESTING = 64;
const MOST_SYNTAX_FAULTS = 200;

class StopParsing extends Error {}

/** Parses JSON with comments and trailing commas. A broken text still gives what could be read. */
export function parse(source: Source, text: string, report: Report): ObjectNode | undefined {
  const faults: SyntaxFault[] = [];
  const repeats: [first: Node, second: Node][] = [];
  const lossy: Node[] = [];
  let root: Node | undefined;
  let parent: ListNode | ObjectNode | undefined;
  let depth = 0;
  let key = '';
  let keyOffset = 0;

  function attach(node: Node): void {
    if (parent === undefined) root ??= node;
    else if (parent.kind === 'list') parent.items.push(node);
    else {
      const earlier = parent.members.get(key.toLowerCase());
      if (earlier === undefined) parent.members.set(key.toLowerCase(), node);
      else if (!isCommentKey(key)) repeats.push([earlier, node]);
    }
  }
  const nextName = (): string | number => (parent?.kind === 'list' ? parent.items.length : key);
  const nameOffsetFor = (offset: number): number => (parent?.kind === 'object' ? keyOffset : offset);

  function open(kind: 'list' | 'object', offset: number): void {
    if (++depth > DEEPEST_NESTING) {
      faults.push({ kind: 'TooDeep', offset, length: 1 });
      throw new StopParsing();
    }
    const name = nextName();
    const nameOffset = nameOffsetFor(offset);
    const node: Node =
      kind === 'list'
        ? { kind, source, parent, name, nameOffset, offset, items: [] }
        : { kind, source, parent, name, nameOffset, offset, members: new Map() };
    attach(node);
    parent = node;
  }
  function close(): void {
    depth--;
    parent = parent?.parent as ListNode | ObjectNode | undefined;
  }

  try {
    visit(
      text,
      {
        onObjectBegin: (offset) => open('object', offset),
        onArrayBegin: (offset) => open('list', offset),
        onObjectEnd: close,
        onArrayEnd: close,
        onObjectProperty(name, offset) {
          key = name;
          keyOffset = offset;
        },
        onLiteralValue(value: unknown, offset, length) {
          const type = typeof value === 'string' ? 'string' : value === null ? 'null' : 'literal';
          // A number keeps its digits: "1.0" is a version, and a long id must not be rounded.
          const written = type === 'literal' ? text.slice(offset, offset + length) : String(value ?? '');
          const name = nextName();
          const nameOffset = nameOffsetFor(offset);
          const node: Node = { kind: 'scalar', source, parent, name, nameOffset, offset, length, type, text: written };
          if (written.includes('\ufffd') && !isCommentKey(key)) lossy.push(node);
          attach(node);
        },
        onError(code, offset, length) {
          faults.push({ kind: printParseErrorCode(code), offset, length });
          if (faults.length >= MOST_SYNTAX_FAULTS) throw new StopParsing();
        },
      },
      { allowTrailingComma: true, allowEmptyContent: true },
    );
  } catch (error) {
    if (!(error instanceof StopParsing)) throw error;
  }

  reportSyntaxFaults(source, faults, report);
  for (const [first, second] of repeats) reportRepeat(first, second, report);
  for (const node of lossy) {
    report.warn(
      'ENCODING_UNKNOWN',
      node,
      'This value holds bytes that are not UTF-8, so some of its characters are lost.',
      'Save the file as UTF-8.',
    );
  }
  if (root === undefined) return faults.length > 0 ? emptyObject(source) : undefined;
  if (root.kind === 'object') return root;
  report.error('SYNTAX_INVALID', root, 'A configuration must be one JSON object.', 'Start from { "Routes": [] }.');
  return emptyObject(source);
}

/** JSON has no comments of its own, so people write them as keys. */
export function isCommentKey(key: string): boolean {
  return /^(\/[/*]|#|_|--|\$schema$|\$?comments?\d*$|notes?\d*$)/i.test(key);
}

function reportRepeat(first: Node, second: Node, report: Report): void {
  const name = quote(String(second.name));
  const isClaimRule = pathOf(second.parent as Node)
    .toLowerCase()
    .endsWith('routeclaimsrequirement');
  const remedy = isClaimRule
    ? `To admit either value, write ${name}: [${toJson(first)}, ${toJson(second)}].`
    : 'Keep one. Keys are the same in any letter case.';
  report.error('KEY_REPEATED', keyOf(second), `${name} is written twice in this object.`, remedy);
}
