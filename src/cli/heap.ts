import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Of the 4 MB to which each half of the young heap may grow, a little goes to V8 itself. */
const ENOUGH_ROOM = 3_500_000;
/** In milliseconds. Left on, growing would run away in the next reload. */
const GROWING_SPELL = 50;

/**
 * Under load V8 grows its young heap to 32 MB, a third of the process, for a few percent of speed. And it lets garbage
 * grow to three times the live data, which would make a full cache cost four times its limit.
 */
export function holdHeap(): void {
  const isChosen = /semi[-_]space/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
  if (isChosen) return;
  let growth = 2;
  const growYoungBy = (factor: number): void => {
    if (factor !== growth) setFlagsFromString(`--semi-space-growth-factor=${factor}`);
    growth = factor;
  };
  const holdYoung = (): void => growYoungBy(1);
  const spell = setTimeout(holdYoung, GROWING_SPELL).unref();
  holdYoung();
  setFlagsFromString('--heap-growing-percent=30');
  // No limit can be set once V8 runs, and it shrinks that heap when idle. So growing is switched on and off.
  new PerformanceObserver(() => {
    const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
    if (young === undefined || young.space_used_size + young.space_available_size >= ENOUGH_ROOM) return holdYoung();
    growYoungBy(2);
    spell.refresh();
  }).observe({ type: 'gc' });
}
