import { request } from 'node:http';
import type { Socket } from 'node:net';
import { decodeStrictly } from '../routing/url-text.ts';
import type { ServiceHost } from '../services/service-host.ts';

export interface ForwardProxy {
  readonly hostname: string;
  readonly port: number;
  readonly authorization: string | undefined;
}

/** The system's proxies, from the variables that .NET reads. */
export interface ProxySettings {
  readonly http: ForwardProxy | undefined;
  readonly https: ForwardProxy | undefined;
  readonly bypassed: readonly string[];
}

/** Throws if a variable does not hold the address of an HTTP proxy. */
export function readProxySettings(variables: Readonly<Record<string, string | undefined>>): ProxySettings {
  const read = (name: string): string | undefined => variables[name.toLowerCase()] || variables[name] || undefined;
  const proxyIn = (name: string): ForwardProxy | undefined => {
    const written = read(name);
    if (written === undefined) return undefined;
    const text = written.includes('://') ? written : `http://${written}`;
    if (!URL.canParse(text) || !/^http:/i.test(text)) throw new Error(`${name} does not hold an http:// address`);
    const { hostname, port, username, password } = new URL(text);
    const credentials = [username, password].map((part) => decodeStrictly(part) ?? part).join(':');
    const authorization = username ? `Basic ${Buffer.from(credentials).toString('base64')}` : undefined;
    return { hostname: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 80), authorization };
  };
  return {
    http: proxyIn('HTTP_PROXY') ?? proxyIn('ALL_PROXY'),
    https: proxyIn('HTTPS_PROXY') ?? proxyIn('ALL_PROXY'),
    bypassed:
      read('NO_PROXY')
        ?.toLowerCase()
        .split(/[\s,]+/)
        .filter(Boolean) ?? [],
  };
}

export function proxyFor({ secure, hostname, port }: ServiceHost, settings: ProxySettings): ForwardProxy | undefined {
  const name = hostname.toLowerCase();
  const isBypassed = settings.bypassed.some((entry) => {
    const domain = entry.replace(/^\*?\./, '');
    return entry === '*' || entry === `${name}:${port}` || name === domain || name.endsWith(`.${domain}`);
  });
  return isBypassed ? undefined : settings[secure ? 'https' : 'http'];
}

/** Asks the proxy for a tunnel to `host`. The result gives up on it. */
export function openTunnel(proxy: ForwardProxy, host: ServiceHost, done: (result: Socket | Error) => void): () => void {
  const path = `${host.name}:${host.port}`;
  const headers = {
    Host: path,
    ...(proxy.authorization !== undefined && { 'Proxy-Authorization': proxy.authorization }),
  };
  const asking = request({ host: proxy.hostname, port: proxy.port, method: 'CONNECT', path, headers, agent: false });
  asking.on('connect', ({ statusCode }, socket, early) => {
    if (statusCode === 200 && early.length === 0) return done(socket);
    socket.destroy();
    done(new Error(`the proxy answered ${statusCode}`));
  });
  asking.on('error', done).end();
  return () => asking.destroy();
}
