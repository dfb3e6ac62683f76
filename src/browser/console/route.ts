import { fill, h } from '../dom.ts';
import { call, type Host, read, readRoutes, type Traffic } from './api.ts';
import { breakerBadge, card, empty, hostBadge, outcomeLine, routeLink, table, tiles, type View } from './parts.ts';
import { plots } from './plots.ts';
import { type RefusalEntry, refusalTable } from './refusals.ts';

const IDLE = { requests: 0, refused: 0, failed: 0, p50: null, p95: null };

export function route(name: string): View {
  const [figures, charts, hosts, refused] = [
    h('dl', { class: 'tiles' }),
    h('div', { class: 'plots' }),
    h('div'),
    h('div'),
  ];
  const { line, attempt } = outcomeLine();

  function toggle({ address, state }: Host): HTMLElement {
    const isOut = state === 'out of service';
    const onclick = (): Promise<void> =>
      attempt(async () => {
        await call(isOut ? 'DELETE' : 'PUT', `/out-of-service/${encodeURIComponent(address)}`);
        await refresh();
        hosts.querySelector<HTMLElement>(`[data-address="${CSS.escape(address)}"]`)?.focus();
        return isOut ? `${address} is back in service.` : `${address} gets no new requests, on any route.`;
      });
    return h('button', { onclick, 'data-address': address }, isOut ? 'Put back' : 'Take out');
  }

  async function refresh(): Promise<void> {
    const [routes, traffic, refusals] = await Promise.all([
      readRoutes(),
      read<Traffic>(`/traffic?route=${encodeURIComponent(name)}`),
      read<RefusalEntry[]>('/refusals'),
    ]);
    const state = routes.find((other) => other.route === name);
    fill(figures, tiles(traffic.routes.find((other) => other.route === name) ?? IDLE));
    fill(charts, plots(traffic));
    fill(
      hosts,
      state?.breaker && h('p', {}, breakerBadge(state)),
      state?.hosts?.length
        ? table(
            ['Host', 'State', 'Action'],
            state.hosts.map((host) => [h('code', {}, host.address), hostBadge(host), toggle(host)]),
          )
        : state?.parts
          ? table(
              ['Part'],
              state.parts.map((part) => [routeLink(part)]),
            )
          : empty(state ? 'The service has no instances.' : 'No such route is served now.'),
    );
    fill(refused, refusalTable(refusals.filter((entry) => entry.route === name).slice(0, 20)));
  }
  return {
    title: name,
    content: [figures, charts, card('Where it leads', line, hosts), card('Recent refusals', refused)],
    refresh,
  };
}
