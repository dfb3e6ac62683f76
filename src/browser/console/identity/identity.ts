import type { Child } from '../../dom.ts';
import { fill, h, messageOf } from '../../dom.ts';
import type { View } from '../parts.ts';
import { eventCard, heldCard } from './activity.ts';
import { ENTRY_LISTS, entryList, entryPage } from './entries.ts';
import { userList, userPage } from './users.ts';

type Tab = readonly [title: string, list: () => Child, one?: (name: string) => Promise<Child>];

const TABS = new Map<string, Tab>([
  ['users', ['Users', userList, userPage]],
  ...[...ENTRY_LISTS].map(([list, [title]]): [string, Tab] => [
    list,
    [title, () => entryList(list, title), (name) => entryPage(list, name)],
  ]),
  ['sessions', ['Sessions', () => heldCard('Sessions')]],
  ['grants', ['Grants', () => heldCard('Grants')]],
  ['events', ['Events', () => eventCard()]],
]);

/** The argument is a list, as `users`, or one of its items, as `users/7`. */
export function identity(argument: string): View {
  const [wanted = '', name] = argument.split(/\/(.*)/s);
  const current = TABS.has(wanted) ? wanted : 'users';
  const [, list, one] = TABS.get(current) as Tab;
  const body = h('div', { class: 'stack' });
  Promise.resolve(name === undefined || one === undefined ? list() : one(name)).then(
    (content) => fill(body, content),
    (error) => fill(body, h('p', { role: 'alert', class: 'notice bad' }, messageOf(error))),
  );
  const links = [...TABS].map(([key, [title]]) =>
    h('a', { href: `#identity/${key}`, 'aria-current': key === current && 'page' }, title),
  );
  return { title: 'Identity', content: [h('nav', { class: 'tabs', 'aria-label': 'Identity' }, links), body] };
}
