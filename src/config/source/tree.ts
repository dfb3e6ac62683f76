/** Where settings were written: a file, an environment variable, or an object given to the library. */
export interface Source {
  readonly name: string;
  /** Absent where there are no lines to point at. */
  readonly text?: string;
  /** Relative paths in settings start here. */
  readonly folder: string;
  /** If set, the only files that it may name, as `FileRecord.named` has them. */
  readonly mayName?: ReadonlySet<string> | undefined;
}

interface Position {
  readonly source: Source;
  readonly parent: Node | undefined;
  /** The key as written, or the index in a list. */
  readonly name: string | number;
  readonly nameOffset: number;
  readonly offset: number;
  /** An error was reported here or below, so checks that depend on this value stay quiet. */
  faulty?: boolean;
}

/** As in .NET, every scalar is text first. `null` is empty text. */
export interface ScalarNode extends Position {
  readonly kind: 'scalar';
  readonly type: 'string' | 'literal' | 'null';
  readonly length: number;
  text: string;
  /** The text is empty only because a variable is. */
  emptiedByVariable?: boolean;
  /** The text before its variables were filled in, if it has any. */
  written?: string;
  /** Those variables, with their values. */
  filled?: [name: string, value: string][];
}

export interface ListNode extends Position {
  readonly kind: 'list';
  readonly items: Node[];
}

export interface ObjectNode extends Position {
  readonly kind: 'object';
  /** By lower-case key. */
  readonly members: Map<string, Node>;
}

export type Node = ScalarNode | ListNode | ObjectNode;

export function emptyObject(source: Source, parent?: Node, name = ''): ObjectNode {
  return { kind: 'object', source, parent, name, nameOffset: 0, offset: 0, members: new Map() };
}

export function member(node: Node | undefined, key: string): Node | undefined {
  return node?.kind === 'object' ? node.members.get(key.toLowerCase()) : undefined;
}

export function childrenOf(node: Node): Iterable<Node> {
  if (node.kind === 'scalar') return [];
  return node.kind === 'list' ? node.items : node.members.values();
}

/** Environment variables, and some generated files, write a list as an object keyed by index. */
export function isIndexed(node: Node): boolean {
  if (node.kind !== 'object' || node.members.size === 0) return false;
  for (const key of node.members.keys()) if (!/^\d{1,9}$/.test(key)) return false;
  return true;
}

/** Reads any node as a list: one value stands for a list of one. */
export function itemsOf(node: Node | undefined): Node[] {
  if (node === undefined || isBlank(node)) return [];
  if (node.kind === 'list') return node.items;
  if (node.kind === 'scalar' || !isIndexed(node)) return [node];
  return [...node.members].sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => item);
}

/** `null`, `""`, `[]` and `{}` all mean "not set". */
export function isBlank(node: Node): boolean {
  if (node.kind === 'scalar') return node.text.trim() === '';
  return (node.kind === 'list' ? node.items.length : node.members.size) === 0;
}

/** False for the blanks, zeros and `false` with which generated files spell out every default. */
export function asksForSomething(node: Node): boolean {
  if (node.kind === 'scalar') return !/^(|false|0|0\.0+)$/i.test(node.text.trim());
  return [...childrenOf(node)].some(asksForSomething);
}

export function pathOf(node: Node): string {
  if (node.parent === undefined) return '';
  const parent = pathOf(node.parent);
  if (typeof node.name === 'number') return `${parent}[${node.name}]`;
  return parent === '' ? node.name : `${parent}.${node.name}`;
}

export function toJson(node: Node, asWritten = false): string {
  if (node.kind === 'list') return `[${node.items.map((item) => toJson(item, asWritten)).join(',')}]`;
  if (node.kind === 'object') {
    const members = [...node.members.values()].map(
      (child) => `${JSON.stringify(child.name)}:${toJson(child, asWritten)}`,
    );
    return `{${members.join(',')}}`;
  }
  if (node.type === 'null') return 'null';
  return node.type === 'literal' ? node.text : JSON.stringify((asWritten && node.written) || node.text);
}
