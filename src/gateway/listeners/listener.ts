import { once } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import { createServer as createTcpServer, Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type TLSSocket, type Server as TlsServer } from 'node:tls';
import { sleep, systemClock } from '../../clock.ts';
import { certificateOf, keepChain } from '../connection.ts';
import type { Gateway } from '../gateway.ts';
import { Connections } from '../http1/connections.ts';
import { applyLimits, createHttp1Server } from '../http1/server.ts';
import { serveHttp2 } from '../http2/session.ts';
import type { Endpoint, Protocol, TlsSite } from './endpoints.ts';

const FLUSH_TIME = 1000;
const QUIET_TIME = 100;
const MOST_QUIET_TIMES = 10;
const HTTP2_PREFACE = 'PRI * HTTP/2.0';
const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

/** One socket that callers connect to. It hands each connection to the server of its protocol. */
export class Listener {
  readonly server: Server;
  private endpoint: Endpoint;
  private isClosed = false;
  private readonly http1: HttpServer;
  private readonly connections: Connections;
  private readonly gateway: Gateway;
  /** Every connection, unless `http1` itself listens. */
  private readonly sockets = new Set<Socket>();
  /** Those that have not yet said what they speak, by their far end. */
  private readonly greeting = new Map<string, () => void>();

  constructor(gateway: Gateway, endpoint: Endpoint, isSecure: boolean) {
    this.gateway = gateway;
    this.endpoint = endpoint;
    this.http1 = createHttp1Server(gateway);
    this.connections = new Connections(gateway, this.http1);
    if (!isSecure && !endpoint.protocols.includes('h2')) {
      this.server = this.http1;
      this.update(endpoint);
      return;
    }
    this.server = isSecure
      ? this.tlsServer()
      : createTcpServer({ ...SOCKET_OPTIONS, allowHalfOpen: true }, (socket) => this.sniff(socket));
    this.server.prependListener('connection', (socket: Socket) => this.track(socket));
    // Only then does it enforce its timeouts.
    this.http1.emit('listening');
    this.update(endpoint);
  }

  /** A configuration without this endpoint, or without a certificate for it, leaves the last one in use. */
  update(endpoint: Endpoint | undefined): void {
    applyLimits(this.http1, this.gateway);
    // HTTP/2 and handshakes have no idle ones to give up, so they meet only this.
    this.server.maxConnections = 2 * this.gateway.current.limits.MaxConnections;
    if (endpoint?.tls === undefined || !('setSecureContext' in this.server)) return;
    this.endpoint = endpoint;
    const server = this.server as TlsServer;
    server.setSecureContext(endpoint.tls.first.options);
    Object.assign(server, { requestCert: endpoint.tls.asksForCertificates });
    server.off('keylog', keepChain);
    if (endpoint.tls.asksForCertificates) server.on('keylog', keepChain);
  }

  /** Stops accepting. It resolves once every connection has gone. */
  async close(): Promise<void> {
    // Not `http.Server`'s own, which cuts idle connections at once.
    await once(Server.prototype.close.call(this.server), 'close');
    this.isClosed = true;
  }

  /**
   * A connection that looks idle may have a request on its way, which cutting it would lose. So they stay while
   * requests keep coming, and each reply closes its own.
   */
  async linger(): Promise<void> {
    const { gateway } = this;
    for (let turns = 0, seen = -1; turns < MOST_QUIET_TIMES && seen !== gateway.requests; turns++) {
      seen = gateway.requests;
      await new Promise((resolve) => setImmediate(resolve));
      if (!this.isClosed) await new Promise((resolve) => setTimeout(resolve, QUIET_TIME));
    }
    this.http1.close();
    this.connections.closeIdle();
  }

  /** HTTP/2 counts a stream as sent before its last bytes have left, so its connections get a moment to end. */
  async flush(): Promise<void> {
    this.http1.closeIdleConnections();
    this.connections.closeIdle();
    const closed = [...this.sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    await Promise.race([Promise.all(closed), sleep(systemClock, FLUSH_TIME)]);
  }

  closeAllConnections(): void {
    this.http1.closeAllConnections();
    this.connections.closeAll();
    for (const socket of this.sockets) socket.destroy();
  }

  /** Node's own limit on a handshake starts anew with each byte. */
  private track(socket: Socket): void {
    const { clock, current } = this.gateway;
    const key = farEndOf(socket);
    const timer = clock.after(current.limits.HandshakeTimeout * 1000, () => socket.destroy());
    const greeted = (): void => {
      clock.cancel(timer);
      if (this.greeting.get(key) === greeted) this.greeting.delete(key);
    };
    this.greeting.set(key, greeted);
    this.sockets.add(socket);
    socket
      .on('error', () => {})
      .on('close', () => {
        greeted();
        this.sockets.delete(socket);
      });
  }

  private tlsServer(): TlsServer {
    const siteFor = (name: string | undefined): TlsSite | undefined => this.endpoint.tls?.siteFor(name || undefined);
    const server = createTlsServer({
      ...SOCKET_OPTIONS,
      // Schemes judge a certificate, route by route.
      rejectUnauthorized: false,
      SNICallback: (name, done) => done(null, siteFor(name)?.context),
      ALPNCallback: ({ servername, protocols }) =>
        siteFor(servername)?.protocols.find((protocol) => protocols.includes(protocol)),
    });
    server.on('tlsClientError', (_, socket) => socket.destroy());
    return server.on('secureConnection', (socket) => {
      const protocol = socket.alpnProtocol === 'h2' ? 'h2' : 'http/1.1';
      const cause = objectionTo(socket, protocol, siteFor((socket as { servername?: string }).servername));
      socket.disableRenegotiation();
      if (cause === undefined) return this.serve(socket, protocol);
      if (this.gateway.logsAccess)
        this.gateway.log.info({ address: socket.remoteAddress, cause }, 'Connection refused');
      socket.destroy();
    });
  }

  private sniff(socket: Socket): void {
    const { protocols } = this.endpoint;
    let start = Buffer.alloc(0);
    const giveUp = (): void => void socket.destroy();
    const onReadable = (): void => {
      start = Buffer.concat([start, socket.read() ?? Buffer.alloc(0)]);
      const text = start.toString('latin1', 0, HTTP2_PREFACE.length);
      if (text !== HTTP2_PREFACE && HTTP2_PREFACE.startsWith(text)) return;
      socket.off('readable', onReadable).off('end', giveUp).unshift(start);
      this.serve(socket, text === HTTP2_PREFACE || !protocols.includes('http/1.1') ? 'h2' : 'http/1.1');
    };
    socket.on('readable', onReadable).on('end', giveUp);
  }

  private serve(socket: Socket, protocol: Protocol): void {
    this.greeting.get(farEndOf(socket))?.();
    if (protocol === 'h2') serveHttp2(this.gateway, socket);
    else this.http1.emit('connection', socket);
  }
}

function farEndOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

/** These differ by server name, which OpenSSL learns too late to apply them itself. */
function objectionTo(socket: TLSSocket, protocol: Protocol, site: TlsSite | undefined): string | undefined {
  if (site === undefined) return 'Sni does not list its server name';
  if (!site.versions.includes(socket.getProtocol() ?? '')) return `SslProtocols does not list ${socket.getProtocol()}`;
  if (!site.protocols.includes(protocol)) return `Protocols does not list ${protocol}`;
  if (site.certificates !== 'required') return undefined;
  const certificate = certificateOf(socket);
  return certificate === undefined ? 'it sent no certificate' : certificate.fault;
}
