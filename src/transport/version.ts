import { resolve } from '../config/options/option.ts';
import type { GatewayContext, RouteContext } from '../gateway/policy.ts';
import { quote } from '../text.ts';
import { versionOptions } from './options.ts';

/** Which HTTP a route speaks to its service. */
export type VersionChoice = 'http1' | 'http2' | 'http2-if-possible' | 'http2-if-offered';

export function versionOf({ report }: GatewayContext, route: RouteContext): VersionChoice {
  const own = route.own(versionOptions);
  const { DownstreamHttpVersion: version, DownstreamHttpVersionPolicy: policy } = resolve(
    versionOptions,
    [own],
    report,
  );
  const place = report.at(own, 'DownstreamHttpVersion');
  const mayBeLower = policy === 'RequestVersionOrLower';
  if (version === '3.0') {
    if (mayBeLower)
      report.warn(
        'SETTING_INACTIVE',
        place,
        'HTTP/3 is not supported, so HTTP/2 or 1.1 is used, as the policy allows.',
        'Write "2.0".',
      );
    else
      report.error(
        'VALUE_INVALID',
        place,
        `HTTP/3 is not supported, and ${policy} allows nothing lower.`,
        'Write "2.0".',
      );
  } else if (version === '1.0') report.warn('SETTING_INACTIVE', place, 'HTTP/1.0 is never sent, so 1.1 is used.');
  else if (version !== '1.1' && version !== '2.0')
    report.warn('VALUE_DOUBTFUL', place, `As in Ocelot, ${quote(version)} means HTTP/1.1.`, 'Write "1.1" or "2.0".');

  if (version === '2.0' || version === '3.0') return mayBeLower ? 'http2-if-possible' : 'http2';
  return policy === 'RequestVersionOrHigher' ? 'http2-if-offered' : 'http1';
}

export function describeVersion(choice: VersionChoice): string {
  return {
    http1: '',
    http2: ', over HTTP/2',
    'http2-if-possible': ', over HTTP/2 if the service speaks it',
    'http2-if-offered': ', over HTTP/2 if TLS offers it',
  }[choice];
}
