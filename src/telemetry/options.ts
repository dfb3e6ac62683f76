import { section } from '../config/options/containers.ts';
import type { Resolved } from '../config/options/option.ts';
import { resolve } from '../config/options/option.ts';
import { flag, text } from '../config/options/scalars.ts';
import { listenUrls, ownPath } from '../gateway/own-path-options.ts';
import type { GatewayContext } from '../gateway/policy.ts';

const healthOptions = {
  Enabled: flag('`false` turns it off.', { default: true }),
  Path: ownPath(
    'Once this is set it comes before the routes. Unset, it is `/health`, and only where no route takes that.',
  ),
};

const metricsOptions = {
  Enabled: flag('Writing any other key here turns them on too.', { default: true }),
  Path: ownPath('Where they are scraped.', { default: '/metrics' }),
  Urls: listenUrls(
    'Listeners that serve them and no route. Unset, it is `http://127.0.0.1:9464`, or with a `Token` the public ones.',
    { protects: true },
  ),
  Token: text('A bearer token that a scraper must send.', { protects: true }),
};

export const telemetrySections = {
  Telemetry: section(
    'What the gateway tells of itself. OpenTelemetry is set by the `OTEL_*` variables.',
    {
      Health: section('Liveness and readiness.', healthOptions),
      Metrics: section('Metrics for Prometheus. They are off without this section.', metricsOptions),
    },
    { sharedWithHost: true },
  ),
};

export function metricsIn(gateway: GatewayContext): Resolved<typeof metricsOptions> | undefined {
  const written = gateway.sections(telemetrySections).Telemetry?.Metrics;
  return written === undefined || written.Enabled === false
    ? undefined
    : resolve(metricsOptions, [written], gateway.report);
}
