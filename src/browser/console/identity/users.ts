import type { Child } from '../../dom.ts';
import { field, form, h } from '../../dom.ts';
import { call, read } from '../api.ts';
import { badge, card, empty, outcomeLine, table, time } from '../parts.ts';
import { eventCard, heldCard } from './activity.ts';
import { dangerButton, linkTo, listCard, reopen } from './list.ts';

interface User {
  readonly id: string;
  readonly source: 'settings' | 'database';
  readonly username: string;
  readonly email?: string | null;
  readonly emailConfirmed?: boolean;
  readonly isActive: boolean;
  readonly requireTwoFactor: boolean;
  readonly roles: readonly string[];
  readonly claims: object;
  readonly lockedUntil?: string;
}

const NOBODY: User = {
  id: '',
  source: 'database',
  username: '',
  isActive: true,
  requireTwoFactor: false,
  roles: [],
  claims: {},
};
const pathOf = (id: string): string => `/identity/users/${encodeURIComponent(id)}`;
const mayEnter = ({ isActive, lockedUntil }: User): boolean =>
  isActive && !(Date.parse(lockedUntil ?? '') > Date.now());

export function userList(): HTMLElement {
  return listCard<User>({
    title: 'Users',
    path: '/identity/users',
    action: linkTo('users', '', 'Add a user'),
    columns: ['Name', 'Email', 'Roles', 'State'],
    cellsOf: (user) => [
      linkTo('users', user.id, user.username),
      user.email,
      user.roles.join(', '),
      [
        mayEnter(user) ? badge('good', 'active') : badge('bad', 'disabled'),
        user.source === 'settings' && h('small', {}, 'from a settings file'),
      ],
    ],
  });
}

/** An empty id is a new user. */
export async function userPage(id: string): Promise<Child> {
  if (id === '') return userForm(NOBODY);
  const user = await read<User>(pathOf(id));
  const credentials = await read<{ id: string; label: string; createdAt: string }[]>(`${pathOf(id)}/credentials`);
  const rows = credentials.map((held) => [
    held.label,
    time(held.createdAt, true),
    dangerButton('Remove', `Remove "${held.label}"?`, `${pathOf(id)}/credentials/${held.id}`, reopen),
  ]);
  return [
    userForm(user),
    card(
      'Second factors and providers',
      rows.length === 0 ? empty('There are none.') : table(['What', 'Since', 'Action'], rows),
    ),
    heldCard('Sessions', id),
    heldCard('Grants', id),
    eventCard(id),
  ];
}

function userForm(user: User): HTMLElement {
  const { id, source } = user;
  const { line, attempt } = outcomeLine();
  const box = (checked: boolean | undefined): HTMLInputElement => h('input', { type: 'checkbox', checked });
  const username = h('input', { value: user.username, required: true, autocomplete: 'off' });
  const email = h('input', {
    type: 'email',
    value: user.email ?? '',
    autocomplete: 'off',
    oninput: () => Object.assign(confirmed, { checked: false }),
  });
  const password = h('input', { type: 'password', autocomplete: 'new-password' });
  const roles = h('input', { value: user.roles.join(', ') });
  const claims = h('textarea', { rows: 4, spellcheck: 'false' }, JSON.stringify(user.claims, undefined, 2));
  const [active, confirmed, twoFactor] = [box(mayEnter(user)), box(user.emailConfirmed), box(user.requireTwoFactor)];

  async function save(): Promise<string> {
    const fields = {
      username: username.value,
      email: email.value || null,
      emailConfirmed: confirmed.checked,
      password: password.value || undefined,
      isActive: active.checked,
      requireTwoFactor: twoFactor.checked,
      roles:
        roles.value === roles.defaultValue
          ? undefined
          : roles.value
              .split(',')
              .map((role) => role.trim())
              .filter(Boolean),
      claims: JSON.parse(claims.value || '{}'),
    };
    const reply = await call(
      id === '' ? 'POST' : 'PUT',
      id === '' ? '/identity/users' : pathOf(id),
      JSON.stringify(fields),
    );
    [password.value, roles.defaultValue] = ['', roles.value];
    if (id === '') location.hash = `identity/users/${encodeURIComponent((await reply.json()).id)}`;
    return 'Saved.';
  }

  const isFixed = source === 'settings';
  return card(
    id === '' ? 'A new user' : user.username,
    form(
      { class: 'stack' },
      () => attempt(save),
      id !== '' &&
        h(
          'p',
          {},
          'Id ',
          h('code', {}, id),
          isFixed && '. This user comes from a settings file, and can be changed only there.',
        ),
      h(
        'fieldset',
        { class: 'stack', disabled: isFixed },
        h('div', { class: 'row' }, field('Username', username), field('Email', email)),
        h(
          'div',
          { class: 'row' },
          field('New password', password, '(signs them out everywhere)'),
          field('Roles', roles, '(joined by commas)'),
        ),
        field('Claims', claims, '(JSON)'),
        h(
          'div',
          { class: 'stack' },
          h('label', { class: 'check' }, active, 'May sign in'),
          h('label', { class: 'check' }, confirmed, 'Email is confirmed'),
          h('label', { class: 'check' }, twoFactor, 'Must use a second factor'),
        ),
      ),
      h(
        'div',
        { class: 'actions' },
        !isFixed && h('button', { class: 'primary' }, 'Save'),
        id !== '' &&
          dangerButton(
            'Sign out everywhere',
            `End all sessions and tokens of ${user.username}?`,
            `${pathOf(id)}/sessions`,
            reopen,
          ),
        id !== '' &&
          !isFixed &&
          dangerButton('Delete', `Delete ${user.username}?`, pathOf(id), () => location.assign('#identity/users')),
      ),
      line,
    ),
  );
}
