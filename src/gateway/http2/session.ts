import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Timer } from '../../clock.ts';
import { callerOn, LINGER_TIME } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { http2 } from './streams.ts';
import { Http2Visit } from './visit.ts';

const RESET_WINDOW = 10_000;
const STREAM_WINDOW = 256 * 1024;

/** Serves HTTP/2 on a connection. */
export function serveHttp2(gateway: Gateway, socket: Socket): void {
  const { clock } = gateway;
  const { Http2MaxStreams, Http2MaxResets, MaxRequestHeadersTotalSize, MaxRequestHeaderCount } = gateway.current.limits;
  const caller = callerOn(socket);
  const { performServerHandshake, constants } = http2();
  // As over HTTP/1.1, the library gets slack and `checkHead` applies the limits, so that the caller is told.
  const session: ServerHttp2Session = performServerHandshake(socket, {
    settings: {
      maxConcurrentStreams: Http2MaxStreams,
      maxHeaderListSize: 2 * MaxRequestHeadersTotalSize,
      initialWindowSize: STREAM_WINDOW,
    },
    maxHeaderListPairs: 2 * MaxRequestHeaderCount + 8,
    maxSendHeaderBlockLength: 2 ** 21,
    maxSessionMemory: 64,
  });
  session.setLocalWindowSize(4 * STREAM_WINDOW);

  let open = 0;
  let idle: Timer | undefined;
  let resets = { count: 0, until: 0 };
  const goAway = (): void => session.close();
  function awaitRequest(): void {
    idle = clock.after(gateway.current.limits.KeepAliveTimeout * 1000, () => {
      goAway();
      idle = clock.after(LINGER_TIME, () => socket.destroy());
    });
  }

  /** A stream that is opened and reset at once costs the caller nothing, and escapes the limit on streams. */
  function countReset(): void {
    const now = clock.now();
    if (now >= resets.until) resets = { count: 0, until: now + RESET_WINDOW };
    if (++resets.count !== Http2MaxResets + 1 || session.destroyed) return;
    gateway.log.trouble({ address: caller.peer }, 'A connection is closed for over Http2MaxResets resets');
    session.destroy(undefined, constants.NGHTTP2_ENHANCE_YOUR_CALM);
  }

  session.on('stream', (stream: ServerHttp2Stream, _headers: unknown, _flags: number, rawHeaders?: string[]) => {
    open++;
    clock.cancel(idle);
    new Http2Visit(gateway, stream, rawHeaders as string[], caller).start((wasAbandoned) => {
      if (wasAbandoned) countReset();
      if (--open === 0 && !session.destroyed) awaitRequest();
    });
  });
  session.on('error', () => {});
  const forget = gateway.onDrain(goAway);
  // HTTP/2 has no use for a connection that is half closed.
  socket.on('end', () => socket.destroy());
  socket.on('close', () => {
    forget();
    session.destroy();
    clock.cancel(idle);
  });
  awaitRequest();
}
