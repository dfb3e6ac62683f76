import { field, fill, form, h } from '../dom.ts';
import { call, readRoutes } from './api.ts';
import { card, empty, outcomeLine, routeLink, table, type View } from './parts.ts';

const MOST_REGIONS = 100;
const MOST_ROUTES = 5;

export function cache(): View {
  const { line, attempt } = outcomeLine();
  const list = h('div');
  const named = h('input', { required: true, autocapitalize: 'off' });
  const purge = (region: string): Promise<void> =>
    attempt(() =>
      call('DELETE', `/outputcache/${encodeURIComponent(region)}`).then(() => `The region ${region} is empty now.`),
    );
  return {
    title: 'Cache',
    content: [
      line,
      card('Regions', list),
      card(
        'Another region',
        form({ class: 'bar' }, () => purge(named.value), field('Region', named), h('button', {}, 'Purge')),
      ),
    ],
    async refresh() {
      const regions = new Map<string, string[]>();
      for (const { route, cacheRegion } of await readRoutes())
        if (cacheRegion !== undefined) regions.set(cacheRegion, [...(regions.get(cacheRegion) ?? []), route]);
      const rows = [...regions]
        .slice(0, MOST_REGIONS)
        .map(([region, routes]) => [
          h('code', {}, region),
          [
            routes.slice(0, MOST_ROUTES).map((route) => h('div', {}, routeLink(route))),
            routes.length > MOST_ROUTES && h('small', {}, `and ${routes.length - MOST_ROUTES} more`),
          ],
          h('button', { 'aria-label': `Purge ${region}`, onclick: () => purge(region) }, 'Purge'),
        ]);
      fill(
        list,
        rows.length === 0 ? empty('No route caches its replies.') : table(['Region', 'Routes', 'Action'], rows),
        regions.size > MOST_REGIONS && empty(`There are ${regions.size - MOST_REGIONS} more. Name one below.`),
      );
    },
  };
}
