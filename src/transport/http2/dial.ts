import type { ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { connect as connectTcp } from 'node:net';
import { connect as connectTls, type TLSSocket } from 'node:tls';
import { http2 } from '../../gateway/http2/streams.ts';
import { openTunnel } from '../forward-proxy.ts';
import type { Dialling } from '../http1/connection.ts';
import { connectionOptions } from '../tls.ts';

/** The service is there, and speaks no HTTP/2. */
export const ONLY_HTTP1 = Symbol('only HTTP/1');

const STREAM_WINDOW = 256 * 1024;

/** Gives a session once the service has sent its settings. It rejects if the service cannot be reached. */
export function dialHttp2(
  { host, proxy, tls, connectTimeout, clock }: Dialling,
  largestHead: number,
): Promise<ClientHttp2Session | typeof ONLY_HTTP1> {
  return new Promise((resolve, reject) => {
    let socket: Socket | undefined;
    let isConnected = false;
    let abandonTunnel: (() => void) | undefined;
    const timer = clock.after(connectTimeout, () => giveUp(new Error(`no connection within ${connectTimeout} ms`)));

    function giveUp(error?: Error): void {
      clock.cancel(timer);
      abandonTunnel?.();
      socket?.destroy();
      // Without TLS, only trying shows what a service speaks.
      const hasNoHttp2 =
        error === undefined ||
        (isConnected && !host.secure) ||
        /NO_APPLICATION_PROTOCOL/.test(String((error as NodeJS.ErrnoException).code));
      if (hasNoHttp2) resolve(ONLY_HTTP1);
      else reject(error);
    }

    function greet(ready: Socket): void {
      if (host.secure && (ready as TLSSocket).alpnProtocol !== 'h2') {
        giveUp();
        return;
      }
      isConnected = true;
      ready.setKeepAlive(true, 60_000);
      const session = http2().connect(host.origin, {
        createConnection: () => ready,
        settings: { enablePush: false, initialWindowSize: STREAM_WINDOW, maxHeaderListSize: largestHead },
        maxHeaderListPairs: 1000,
        maxSendHeaderBlockLength: 2 ** 21,
        maxSessionMemory: 256,
      });
      const onClose = (): void => giveUp(new Error('the connection was closed'));
      session
        .on('error', giveUp)
        .on('close', onClose)
        .once('remoteSettings', () => {
          clock.cancel(timer);
          ready.off('error', giveUp);
          session
            .off('error', giveUp)
            .off('close', onClose)
            .on('error', () => {});
          if (!session.destroyed) session.setLocalWindowSize(16 * STREAM_WINDOW);
          resolve(session);
        });
    }

    function open(tunnel: Socket | undefined): void {
      abandonTunnel = undefined;
      const opened = host.secure
        ? connectTls({ ...connectionOptions(host, tls, ['h2', 'http/1.1']), socket: tunnel })
        : (tunnel ?? connectTcp({ host: host.hostname, port: host.port }));
      socket = opened.on('error', giveUp);
      if (opened === tunnel) greet(opened);
      else opened.once(host.secure ? 'secureConnect' : 'connect', () => greet(opened));
    }

    if (proxy === undefined) open(undefined);
    else abandonTunnel = openTunnel(proxy, host, (result) => (result instanceof Error ? giveUp(result) : open(result)));
  });
}
