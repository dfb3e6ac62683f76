import type { Child } from '../../dom.ts';
import { field, form, h } from '../../dom.ts';
import { call, read } from '../api.ts';
import { badge, card, empty, outcomeLine, table, time } from '../parts.ts';
import { dangerButton, linkTo, listCard, reopen } from './list.ts';

interface Entry {
  readonly name: string;
  readonly source: 'settings' | 'database';
  readonly settings: Readonly<Record<string, unknown>>;
  readonly warnings?: readonly string[];
}

interface Secret {
  readonly Id: string;
  readonly Description?: string;
  readonly Expiration?: string;
}

/** Each with the settings that a new entry starts from. */
export const ENTRY_LISTS = new Map<string, readonly [title: string, starter: object]>([
  ['roles', ['Roles', { Permissions: [] }]],
  ['permissions', ['Permissions', { Description: '' }]],
  [
    'clients',
    ['Clients', { AllowedGrantTypes: ['authorization_code'], RedirectUris: [], AllowedScopes: ['openid', 'profile'] }],
  ],
  ['api-resources', ['APIs', { Scopes: [], UserClaims: [] }]],
  ['api-scopes', ['API scopes', { DisplayName: '', UserClaims: [] }]],
  ['identity-resources', ['Identity scopes', { DisplayName: '', UserClaims: [] }]],
  ['providers', ['Providers', { Type: 'OpenIdConnect', Authority: '', ClientId: '', ClientSecret: '' }]],
]);

const pathOf = (list: string, name: string): string => `/identity/${list}/${encodeURIComponent(name)}`;

export function entryList(list: string, title: string): HTMLElement {
  return listCard<Entry>({
    title,
    path: `/identity/${list}`,
    action: linkTo(list, '', 'Add one'),
    columns: ['Name', 'About', 'Kept in'],
    cellsOf: ({ name, source, settings }) => [
      [linkTo(list, name), ' ', settings.Enabled === false && badge('bad', 'disabled')],
      [settings.ClientName ?? settings.DisplayName ?? settings.Description ?? settings.Permissions ?? []]
        .flat()
        .join(', '),
      source === 'settings' ? 'a settings file' : 'the database',
    ],
  });
}

/** An empty name is a new entry. */
export async function entryPage(list: string, name: string): Promise<Child> {
  const starter: Entry = { name, source: 'database', settings: { ...ENTRY_LISTS.get(list)?.[1] } };
  const entry = name === '' ? starter : await read<Entry>(pathOf(list, name));
  const { ClientSecrets, ApiSecrets, ...settings } = entry.settings;
  const secrets = (ClientSecrets ?? ApiSecrets) as Secret[] | undefined;
  const isFixed = entry.source === 'settings';
  const { line, attempt } = outcomeLine();
  const newName = h('input', { required: true, autocomplete: 'off' });
  const json = h(
    'textarea',
    { rows: 14, spellcheck: 'false', readonly: isFixed },
    JSON.stringify(settings, undefined, 2),
  );

  async function save(): Promise<string> {
    const path = pathOf(list, name || newName.value);
    if (name === '' && (await read(path).catch(() => undefined))) throw new Error('There is one of this name already.');
    const saved: Entry = await (await call('PUT', path, json.value)).json();
    if (name === '') location.hash = path.slice(1);
    return ['Saved.', ...(saved.warnings ?? [])].join(' ');
  }

  const actions = h(
    'div',
    { class: 'actions' },
    h('button', { class: 'primary' }, 'Save'),
    name !== '' &&
      dangerButton('Delete', `Delete ${name}?`, pathOf(list, name), () => location.assign(`#identity/${list}`)),
  );
  return [
    card(
      name || 'A new entry',
      form(
        { class: 'stack' },
        () => attempt(save),
        name === '' && field('Name', newName),
        field('Settings', json, '(JSON, as in the IdentityServer section)'),
        isFixed ? h('p', {}, 'This comes from a settings file, and can be changed only there.') : actions,
        line,
      ),
    ),
    secrets && !isFixed && secretCard(`${pathOf(list, name)}/secrets`, secrets),
  ];
}

function secretCard(path: string, secrets: readonly Secret[]): HTMLElement {
  const [list, description, { line, attempt }] = [h('div'), h('input'), outcomeLine()];
  const held = [...secrets];
  const rowOf = ({ Id, Description, Expiration }: Secret): Child[] => [
    h('code', {}, Id),
    Description,
    Expiration === undefined ? 'never' : time(Expiration, true),
    dangerButton('Remove', 'Remove this secret? Whoever uses it is refused from then on.', `${path}/${Id}`, reopen),
  ];
  const draw = (): void =>
    list.replaceChildren(
      held.length === 0 ? empty('There are none.') : table(['Id', 'Note', 'Expires', 'Action'], held.map(rowOf)),
    );

  async function add(): Promise<string> {
    const Description = description.value || undefined;
    const { id, secret } = await (await call('POST', path, JSON.stringify({ Description }))).json();
    held.push({ Id: id, Description });
    draw();
    return `The secret, shown only now: ${secret}`;
  }

  draw();
  return card(
    'Secrets',
    form(
      { class: 'stack' },
      () => attempt(add),
      list,
      field('Note', description),
      h('div', { class: 'actions' }, h('button', {}, 'Make a secret')),
      line,
    ),
  );
}
