import { isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import type { Values } from '../config/options/option.ts';
import { InvalidValue, integer, integerIn, refuseUnfilledMark, scalar, text } from '../config/options/scalars.ts';
import type { Report } from '../config/report.ts';
import type { ClientRequest } from '../gateway/exchange.ts';
import { quote } from '../text.ts';
import { type ServiceHost, serviceHost } from './service-host.ts';

/** A host as a route lists it. What it leaves open comes from each request. */
export interface WrittenHost {
  readonly id: string;
  readonly weight: number;
  readonly version: string | undefined;
  at(request: ClientRequest): ServiceHost;
}

export const hostName = scalar('host name', { type: 'string' }, (written) => {
  const trimmed = written.trim().replace(/^\/+|\/+$/g, '');
  refuseUnfilledMark(trimmed);
  // Node's test compiles a large pattern, which would show in the time to start.
  const [, name = '', port] =
    /:.*:/.test(trimmed) && isIPv6(trimmed) ? ['', `[${trimmed}]`] : (/^(.+?)(?::(\d{1,5}))?$/.exec(trimmed) ?? []);
  const ascii = /^[\0-\x7f]*$/.test(name) ? name : domainToASCII(name);
  if (/^[\w.-]+$/.test(ascii) || (/^\[.*\]$/.test(ascii) && isIPv6(ascii.slice(1, -1)))) {
    return { name: ascii, port: port === undefined ? undefined : Number(port) };
  }
  const remedy = 'Give the name or address alone; the scheme, port and path have settings of their own.';
  throw new InvalidValue(`${quote(written.replace(/[^/]*@/, ''))} is not a host name.`, remedy);
});

export const hostOptions = {
  Host: hostName("The service's name or address."),
  Port: integer(
    'Its port. Unset or 0 keeps the port that the request came in on, or the usual one of the scheme if its `Host` names none.',
  ),
};

export const shareOptions = {
  Weight: integerIn(0, 1_000_000)('Its share of the requests. With 0 it gets only those that no other host can take.', {
    default: 1,
  }),
  Version: text('Its side in a gradual release. A caller stays with one version.'),
};

export function isSecureScheme(scheme: string): boolean {
  return scheme === 'https' || scheme === 'wss';
}

/** `secure` is absent where the route keeps the request's scheme. */
export function readHost(
  entry: Values<typeof hostOptions & typeof shareOptions>,
  secure: boolean | undefined,
  report: Report,
): WrittenHost | undefined {
  if (entry.Host === undefined) {
    return report.refused(entry, 'Host')
      ? undefined
      : report.error('KEY_MISSING', report.at(entry), 'This entry has no Host.', 'Add "Host": "name".');
  }
  const { name } = entry.Host;
  const port = entry.Host.port ?? (entry.Port || undefined);
  if (entry.Port && entry.Port !== port) {
    report.warn(
      'SETTING_INACTIVE',
      report.at(entry, 'Port'),
      `Port is not used, because Host names port ${port}.`,
      'Move that port here.',
    );
  }
  if (port === undefined && !report.refused(entry, 'Port')) {
    report.warn(
      'VALUE_DOUBTFUL',
      report.at(entry, 'Host'),
      'This host has no Port, so the port that each request came in on is used.',
      "Add the service's Port.",
    );
  } else if (port !== undefined && (port < 1 || port > 65_535)) {
    // Ocelot starts with such a file, and only this host fails.
    return report.warn(
      'VALUE_DOUBTFUL',
      report.at(entry, 'Port'),
      `${port} is not a port, so this host is left out.`,
      'Use 1 to 65535.',
    );
  }

  return hostAt(name, port, secure, entry.Weight, entry.Version);
}

export function hostAt(
  name: string,
  port: number | undefined,
  secure: boolean | undefined,
  weight = 1,
  version?: string,
): WrittenHost {
  const id = `${secure === undefined ? '' : secure ? 'https:' : 'http:'}//${name.toLowerCase()}${port === undefined ? '' : `:${port}`}`;
  if (port === undefined) {
    // Ocelot takes the port from the Host header, which lets a caller choose any port on the service's machine.
    return {
      id,
      weight,
      version,
      at: (request) =>
        serviceHost(secure ?? request.scheme === 'https', name, /:\d+$/.test(request.host) ? request.port : undefined),
    };
  }
  const forHttp = serviceHost(secure ?? false, name, port);
  const forHttps = secure === undefined ? serviceHost(true, name, port) : forHttp;
  return { id, weight, version, at: (request) => (request.scheme === 'http' ? forHttp : forHttps) };
}
