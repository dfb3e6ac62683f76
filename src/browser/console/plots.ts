import { type Child, h } from '../dom.ts';
import type { Traffic } from './api.ts';
import { amount, duration } from './parts.ts';

type Series = readonly [name: string, tone: string, values: readonly (number | null)[]];

const [WIDTH, HEIGHT] = [600, 200];
const LEAST_MINUTES = 2;

export function plots({ windows: all, windowSeconds }: Traffic): Child {
  // Whole minutes of quiet before the first request are left off, so that a young gateway's plot is not a sliver.
  const inAMinute = 60 / windowSeconds;
  const active =
    all.length -
    Math.max(
      0,
      all.findIndex(({ requests }) => requests > 0),
    );
  const minutes = Math.max(LEAST_MINUTES, Math.ceil(active / inAMinute));
  const windows = all.slice(-minutes * inAMinute);
  // The last window is not over, so its counts are over less time. A second at least, lest one request make a spike.
  const sinceLast = (Date.now() - Date.parse(windows.at(-1)?.at ?? '')) / 1000;
  const rate = (key: 'requests' | 'refused' | 'failed'): number[] =>
    windows.map(
      (window, index) =>
        window[key] /
        (index === windows.length - 1 && sinceLast >= 0 && sinceLast < windowSeconds
          ? Math.max(1, sinceLast)
          : windowSeconds),
    );

  return [
    plot('Requests a second', [['all', 'first', rate('requests')]], amount, minutes),
    plot(
      'Errors a second',
      [
        ['4xx', 'warn', rate('refused')],
        ['5xx', 'bad', rate('failed')],
      ],
      amount,
      minutes,
    ),
    plot(
      'Latency',
      [
        ['median', 'first', windows.map(({ p50 }) => p50)],
        ['p95', 'second', windows.map(({ p95 }) => p95)],
      ],
      duration,
      minutes,
    ),
  ];
}

function plot(
  title: string,
  series: readonly Series[],
  format: (value: number) => string,
  minutes: number,
): HTMLElement {
  const peakOf = (values: Series[2]): number => Math.max(0, ...values.map(Number));
  const peak = Math.max(...series.map(([, , values]) => peakOf(values))) || 1;
  const power = 10 ** Math.floor(Math.log10(peak));
  const top = power * ([1, 2, 4, 6, 10].find((step) => step * power >= peak) ?? 10);
  const label = `${title}, over ${minutes} minutes. Peaks: ${series.map(([name, , values]) => `${name} ${format(peakOf(values))}`).join(', ')}.`;
  const lines = series.map(([, tone, values]) => {
    const point = (value: number, index: number): string =>
      `${((index * WIDTH) / (values.length - 1)).toFixed(1)} ${(HEIGHT * (1 - value / top)).toFixed(1)}`;
    // `h0` makes a dot of a value that has no neighbour.
    const d = values
      .map((value, index) =>
        value === null
          ? ''
          : typeof values[index - 1] === 'number'
            ? `L${point(value, index)}`
            : `M${point(value, index)}h0`,
      )
      .join('');
    return [
      !values.includes(null) && h('path', { class: `area ${tone}`, d: `${d}V${HEIGHT}H0Z` }),
      h('path', { class: `line ${tone}`, d }),
    ];
  });
  return h(
    'figure',
    { class: 'card plot' },
    h(
      'figcaption',
      {},
      h('strong', {}, title),
      series.length > 1 && series.map(([name, tone]) => h('span', { class: `key ${tone}` }, name)),
    ),
    h(
      'div',
      { class: 'scale', 'aria-hidden': 'true' },
      [top, top / 2, 0].map((value) => h('span', {}, value === 0 ? '0' : format(value))),
    ),
    h(
      'svg',
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
      h('path', { class: 'grid', d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0 ${y}H${WIDTH}`).join('') }),
      lines,
    ),
    h('div', { class: 'span', 'aria-hidden': 'true' }, h('span', {}, `${minutes} min ago`), h('span', {}, 'now')),
  );
}
