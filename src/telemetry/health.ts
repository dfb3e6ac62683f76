import { onlyRead, ownReply } from '../gateway/own-reply.ts';
import type { GatewayContext, OwnPath } from '../gateway/policy.ts';
import { runningIn } from '../gateway/running.ts';
import { telemetrySections } from './options.ts';

export function healthPaths(gateway: GatewayContext): OwnPath[] {
  const written = gateway.sections(telemetrySections).Telemetry?.Health ?? {};
  if (written.Enabled === false) return [];
  const { Path: path = '/health' } = written;
  const running = gateway.once(runningIn);
  const probe = (suffix: string, isWell: () => boolean, does: string): OwnPath => ({
    template: path + suffix,
    place: gateway.report.at(written, 'Path'),
    isProbe: true,
    yields: written.Path === undefined,
    step: {
      sends: true,
      // The words are ASP.NET's.
      run: (exchange) =>
        onlyRead(exchange) ??
        (isWell() ? ownReply('Healthy', 'text/plain') : { ...ownReply('Unhealthy', 'text/plain'), status: 503 }),
      describe: () => does,
    },
  });
  const isReady = (): boolean => running.gateway?.isLeaving === false;
  const readiness = 'The gateway answers 200, or 503 once it is told to stop.';
  return [
    probe('', isReady, readiness),
    probe('/ready', isReady, readiness),
    probe('/live', () => true, 'The gateway answers 200.'),
  ];
}
