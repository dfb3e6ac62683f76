import { describe, writtenDefault } from './json-schema.ts';
import type { Fields, Option } from './option.ts';

const INTRODUCTION = `# Settings reference

<!-- Made from the option declarations by \`npm run generate\`. Edit those, not this page. -->

Every key that Margay reads. Keys match in any letter case, and one value may stand for a list of one.
[Configuration](configuration.md) explains files, environments and variables. A time span is \`hh:mm:ss\` or
\`d.hh:mm:ss\`. A key marked **No effect** is accepted with a warning.
`;

/** The manual's page of settings. An option that is valid in several places is described at the first. */
export function referenceOf(declared: Fields): string {
  const parts = [INTRODUCTION];
  const describedIn = new Map<Option<unknown>, { key: string; title: string }>();

  function addSection(fields: Fields, path: string): void {
    const title = path || 'Top level';
    const rows: string[] = [];
    const repeated = new Map<string, string[]>();
    const inner: [Fields, string][] = [];
    const titles = new Map<Fields, string>();

    for (const [key, option] of Object.entries(fields)) {
      const earlier = describedIn.get(option);
      if (earlier?.key === key) {
        repeated.set(earlier.title, [...(repeated.get(earlier.title) ?? []), `\`${key}\``]);
        continue;
      }
      describedIn.set(option, { key, title });
      const own = option.fields ?? option.item?.fields;
      if (own !== undefined && !titles.has(own)) {
        titles.set(own, path === '' ? key : `${path}.${key}`);
        inner.push([own, titles.get(own) as string]);
      }
      rows.push(rowOf(key, option, own && titles.get(own)));
    }

    parts.push(`${path.includes('.') ? '###' : '##'} ${title}\n`);
    for (const [where, keys] of repeated) parts.push(`As in ${link(where, where)}: ${keys.join(', ')}.\n`);
    if (rows.length > 0) parts.push(`| Key | Type | Default | Meaning |\n|---|---|---|---|\n${rows.join('\n')}\n`);
    for (const [own, ownPath] of inner) addSection(own, ownPath);
  }

  addSection(declared, '');
  return parts.join('\n');
}

function rowOf(key: string, option: Option<unknown>, sectionTitle: string | undefined): string {
  const value = writtenDefault(option);
  const old = option.formerly?.map((name) => `\`${name}\``).join(', ');
  const cells = [
    sectionTitle === undefined ? `\`${key}\`` : link(`\`${key}\``, sectionTitle),
    option.type,
    value === undefined ? '' : `\`${typeof value === 'string' ? value : JSON.stringify(value)}\``,
    old === undefined ? describe(option) : `${describe(option)} Also spelt ${old}.`,
  ];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

function link(text: string, title: string): string {
  return `[${text}](#${title.toLowerCase().replaceAll('.', '').replaceAll(' ', '-')})`;
}
