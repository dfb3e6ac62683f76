import { isIPv6 } from 'node:net';

/** One instance of a service. */
export interface ServiceHost {
  readonly secure: boolean;
  /** As in a URL, so an IPv6 address has its brackets. */
  readonly name: string;
  /** What to dial. */
  readonly hostname: string;
  readonly port: number;
  /** Its `Host` header. */
  readonly authority: string;
  readonly origin: string;
}

export function serviceHost(secure: boolean, name: string, givenPort: number | undefined): ServiceHost {
  const usualPort = secure ? 443 : 80;
  const port = givenPort ?? usualPort;
  const authority = port === usualPort ? name : `${name}:${port}`;
  const hostname = name.startsWith('[') ? name.slice(1, -1) : name;
  return { secure, name, hostname, port, authority, origin: `${secure ? 'https' : 'http'}://${authority}` };
}

export function inUrl(host: string): string {
  return host.includes(':') && isIPv6(host) ? `[${host}]` : host;
}
