import type { Child } from '../../dom.ts';
import { h } from '../../dom.ts';
import { badge, time } from '../parts.ts';
import { dangerButton, linkTo, listCard } from './list.ts';

interface Held {
  readonly id: string;
  readonly kind: string;
  readonly subject?: string;
  readonly clientId?: string;
  readonly scopes?: readonly string[];
  readonly address?: string;
  readonly browser?: string;
  readonly createdAt: string;
}

type SecurityEvent = Readonly<
  Record<'at' | 'type', string> & Record<'subject' | 'clientId' | 'address' | 'actor' | 'detail', string | null>
>;

const pathOf = (list: string, subject: string | undefined): string =>
  `/identity/${list}${subject === undefined ? '' : `?subject=${encodeURIComponent(subject)}`}`;

const userLink = (id: string | null | undefined): Child =>
  id && linkTo('users', id, id.length > 12 ? `${id.slice(0, 8)}…` : id);

export function heldCard(title: 'Sessions' | 'Grants', user?: string): HTMLElement {
  const list = title.toLowerCase();
  return listCard<Held>({
    title,
    path: pathOf(list, user),
    columns: ['Since', 'Kind', 'User', 'For', 'Action'],
    cellsOf: ({ id, kind, subject, clientId, scopes, address, browser, createdAt }, reload) => [
      time(createdAt, true),
      badge('plain', kind),
      userLink(subject),
      [clientId ?? browser, h('small', {}, scopes?.join(' ') ?? address)],
      dangerButton('Revoke', `Revoke this ${kind}?`, `/identity/${list}/${id}`, reload),
    ],
  });
}

export function eventCard(user?: string): HTMLElement {
  return listCard<SecurityEvent>({
    title: 'Events',
    path: pathOf('events', user),
    columns: ['Time', 'Event', 'User', 'Detail', 'From'],
    cellsOf: ({ at, type, subject, clientId, address, actor, detail }) => [
      time(at, true),
      badge(/refused|replayed/.test(type) ? 'warn' : 'plain', type),
      userLink(subject),
      [detail, clientId && h('small', {}, clientId)],
      [actor, address && h('small', {}, address)],
    ],
  });
}
