import { type Child, field, fill, h } from '../dom.ts';
import { type Figures, isTroubled, type RouteState, read, readRoutes, type Traffic } from './api.ts';
import { amount, badge, breakerBadge, duration, empty, hostBadge, routeLink, tiles, type View } from './parts.ts';
import { plots } from './plots.ts';

/** Only so many routes are drawn, which keeps the page quick however many there are. */
const PAGE = 60;
const MOST_HOSTS = 6;

export function overview(): View {
  const [figures, charts, map] = [
    h('dl', { class: 'tiles' }),
    h('div', { class: 'plots' }),
    h('div', { class: 'map' }),
  ];
  const filter = h('input', { type: 'search', placeholder: 'Path, service or host', oninput: () => draw(PAGE) });
  const [count, more] = [
    h('p', { role: 'status', class: 'muted' }),
    h('button', { hidden: true, onclick: () => draw(shown + PAGE) }, 'Show more'),
  ];
  let [routes, byRoute, shown] = [[] as RouteState[], new Map<string, Figures>(), PAGE];

  function draw(most: number): void {
    shown = most;
    const wanted = filter.value.trim().toLowerCase();
    const groups = new Map<string, RouteState[]>();
    const matching = routes.filter((route) => `${route.route} ${destinationOf(route)}`.toLowerCase().includes(wanted));
    for (const route of matching.toSorted((a, b) => Number(isTroubled(b)) - Number(isTroubled(a))).slice(0, shown))
      groups.set(destinationOf(route), [...(groups.get(destinationOf(route)) ?? []), route]);
    fill(
      map,
      groups.size === 0
        ? empty(routes.length === 0 ? 'There are no routes.' : 'No route matches.')
        : [...groups.values()].map((group) => link(group, byRoute)),
    );
    more.hidden = matching.length <= shown;
    fill(
      count,
      more.hidden
        ? `${amount(matching.length)} in all`
        : `${shown} of ${amount(matching.length)}, those in trouble first`,
    );
  }

  return {
    title: 'Overview',
    content: [
      figures,
      charts,
      h(
        'section',
        { class: 'card' },
        h('div', { class: 'bar' }, h('h2', {}, 'Routes and services'), count, field('Filter', filter)),
        map,
        more,
      ),
    ],
    async refresh() {
      const [state, traffic] = await Promise.all([readRoutes(), read<Traffic>('/traffic')]);
      [routes, byRoute] = [state, new Map(traffic.routes.map((entry) => [entry.route, entry]))];
      fill(figures, tiles(traffic.lastMinute));
      fill(charts, plots(traffic));
      draw(shown);
    },
  };
}

function destinationOf({ service = '', hosts = [], parts = [] }: RouteState): string {
  return [service, ...hosts.map(({ address }) => address), ...parts].join(' ');
}

/** The routes that lead to one service, joined to it by lines. */
function link(routes: readonly RouteState[], byRoute: ReadonlyMap<string, Figures>): HTMLElement {
  const rows = routes.map((route) => {
    const { requests = 0, failed = 0, p95 = null } = byRoute.get(route.route) ?? {};
    return h(
      'li',
      {},
      routeLink(route.route),
      h(
        'span',
        { class: 'facts' },
        breakerBadge(route),
        failed > 0 && badge('bad', `${amount(failed)} failed`),
        h('span', { class: 'muted' }, requests === 0 ? 'idle' : `${amount(requests)}/min · ${duration(p95)}`),
      ),
    );
  });
  const worst = routes.find(isTroubled) ?? (routes[0] as RouteState);
  return h(
    'div',
    { class: `link ${isTroubled(worst) ? 'troubled' : ''}` },
    h('ul', { class: 'from' }, rows),
    h('div', { class: 'service' }, serviceOf(worst)),
  );
}

function serviceOf({ service, hosts = [], parts }: RouteState): Child {
  if (parts !== undefined)
    return [
      h('h3', {}, 'Aggregate of'),
      h(
        'ul',
        {},
        parts.map((part) => h('li', {}, routeLink(part))),
      ),
    ];
  const worstFirst = hosts.toSorted((a, b) => Number(a.state === 'well') - Number(b.state === 'well'));
  return [
    h('h3', {}, service ?? (hosts.length === 1 ? 'One host' : `${hosts.length} hosts`)),
    hosts.length === 0
      ? badge('bad', 'no instances')
      : h(
          'ul',
          {},
          worstFirst.slice(0, MOST_HOSTS).map((host) => h('li', {}, h('code', {}, host.address), hostBadge(host))),
        ),
    hosts.length > MOST_HOSTS && h('p', { class: 'muted' }, `and ${hosts.length - MOST_HOSTS} more`),
  ];
}
