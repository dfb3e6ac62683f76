import { onlyRead, ownReply } from '../gateway/own-reply.ts';
import type { GatewayContext, OwnPath, Policy } from '../gateway/policy.ts';
import type { Reply } from '../gateway/reply.ts';
import { refuseAfter } from '../gateway/reply.ts';
import type { Step } from '../gateway/step.ts';
import { challenged, tokenIn } from '../policies/authenticate/scheme.ts';
import { isSame } from '../secrets.ts';
import { exportIn } from './export.ts';
import { healthPaths } from './health.ts';
import { meterIn } from './meter.ts';
import { metricsIn, telemetrySections } from './options.ts';
import { exposition } from './prometheus.ts';
import { recentIn } from './recent.ts';

const USUAL_URLS = 'http://127.0.0.1:9464';

export const telemetry: Policy = {
  name: 'telemetry',
  sections: telemetrySections,
  ownPaths: (gateway) => [...healthPaths(gateway), ...metricsPaths(gateway)],
  observers: (gateway) =>
    [gateway.once(meterIn), gateway.once(recentIn), gateway.once(exportIn)].flatMap((kept) => kept?.observe ?? []),
};

function metricsPaths(gateway: GatewayContext): OwnPath[] {
  const settings = gateway.once(metricsIn);
  if (settings === undefined) return [];
  const { Path, Token, Urls = Token === undefined ? USUAL_URLS : undefined } = settings;
  const step: Step = {
    sends: true,
    async run(exchange) {
      const sent = tokenIn(exchange.request.headers, undefined);
      if (Token !== undefined && !isSame(sent ?? '', Token))
        return challenged({
          code: sent === undefined ? 'CREDENTIALS_MISSING' : 'TOKEN_INVALID',
          cause: 'the metrics need their Token',
        });
      const scrape = async (): Promise<Reply> =>
        ownReply(
          exposition(await gateway.crew.askAll('metrics', undefined)),
          'text/plain; version=0.0.4; charset=utf-8',
        );
      return onlyRead(exchange) ?? scrape().catch(refuseAfter);
    },
    describe: () => `The gateway gives its metrics${Token === undefined ? '' : ', for their token'}.`,
  };
  return [{ template: Path, place: gateway.report.at(settings), urls: Urls, step }];
}
