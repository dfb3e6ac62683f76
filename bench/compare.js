import { join } from 'node:path';
import { median, rateOf, startMargay } from './harness.js';
import { PATH, routesTo } from './settings.js';

const PAIRS = 5;

/** The plain route beside that of another built checkout. Both run at once on one core, so noise meets both alike. */
export async function measureAgainst(service, checkout) {
  const ratios = [];
  for (let pair = 0; pair < PAIRS; pair++) {
    const settings = routesTo(service.port, 1);
    const servers = [await startMargay(settings), await startMargay(settings, '/', join(checkout, 'bin/margay.js'))];
    const race = (seconds) => Promise.all(servers.map((server) => rateOf({ ...server, path: PATH }, seconds)));
    await race(8);
    const [ours, theirs] = await race(8);
    ratios.push(ours / theirs);
    for (const server of servers) await server.stop();
  }
  const detail = ratios.map((ratio) => ratio.toFixed(2)).join(', ');
  return [{ name: "Plain route, share of the baseline's", least: 0.97, value: median(ratios), detail }];
}
