import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import {
  freePort,
  LOAD_CORE,
  launch,
  PROXY_CORE,
  race,
  rateOf,
  startMargay,
  startNginx,
  writeFile,
} from './harness.js';
import { nginxProxy, PATH, routesTo } from './settings.js';

// Each takes two files in the gateway, so a lower limit on those means fewer.
const FILES = Number(execFileSync('sh', ['-c', 'ulimit -n'])) || Infinity;
const IDLE_SOCKETS = Math.min(10_000, Math.floor(FILES / 200 - 1) * 100);
const HANDSHAKE = `GET ${PATH} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n`;
const MESSAGE = Buffer.concat([Buffer.from([0x82, 0x80 | 100, 1, 2, 3, 4]), Buffer.alloc(100)]);

// It echoes bytes, and so costs the load's core as little as a service can.
const ECHO = `import { createServer } from 'node:net';
createServer({ noDelay: true }, (socket) => socket.on('error', () => {}).once('data', (head) => {
  if (!/websocket/i.test(head)) return socket.end('HTTP/1.1 200 OK\\r\\nContent-Length: 0\\r\\n\\r\\n');
  socket.write('HTTP/1.1 101 OK\\r\\nConnection: Upgrade\\r\\nUpgrade: websocket\\r\\nSec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\\r\\n\\r\\n');
  socket.on('data', (bytes) => socket.write(bytes));
})).listen(Number(process.argv[2]), '127.0.0.1');`;

export async function measureProtocols(service) {
  return [await overTls(service), ...(await webSockets()), await unaryGrpc()];
}

async function overTls(service) {
  const [KeyPath, Path] = [writeFile('key.pem', ''), writeFile('certificate.pem', '')];
  execFileSync(
    'openssl',
    [...'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost'.split(' '), '-keyout', KeyPath, '-out', Path],
    { stdio: 'ignore' },
  );
  const ports = [await freePort(), await freePort()];
  const Kestrel = { Endpoints: { Https: { Url: `https://127.0.0.1:${ports[0]}`, Certificate: { Path, KeyPath } } } };
  const tls = `listen 127.0.0.1:${ports[1]} ssl; ssl_protocols TLSv1.3; ssl_certificate ${Path}; ssl_certificate_key ${KeyPath};`;
  const servers = [
    await startMargay({ ...routesTo(service.port, 1), Kestrel }),
    await startNginx(PROXY_CORE, (listen) => nginxProxy(service.port, listen + tls)),
  ];
  const result = await race(ports, (port, seconds) => rateOf({ scheme: 'https', port, path: PATH }, seconds));
  for (const server of servers) await server.stop();
  return { name: 'HTTPS, share of nginx with TLS', least: 0.35, ...result };
}

async function openWebSocket(port) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  socket.write(HANDSHAKE);
  const [head] = await once(socket, 'data');
  if (!head.includes(' 101 ')) throw new Error(`A handshake got ${head}`);
  return socket.on('error', () => {});
}

async function messageRate({ port }, seconds) {
  const sockets = await Promise.all(Array.from({ length: 64 }, () => openWebSocket(port)));
  let count = 0;
  for (const socket of sockets) socket.on('data', () => ++count && socket.write(MESSAGE)).write(MESSAGE);
  await sleep(seconds * 1000);
  for (const socket of sockets) socket.destroy();
  return count / seconds;
}

async function webSockets() {
  const port = await freePort();
  const echo = await launch(LOAD_CORE, [process.execPath, writeFile('echo.mjs', ECHO), String(port)], port);
  const upgrade =
    'proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;';
  const nginx = await startNginx(
    PROXY_CORE,
    (listen) => `server { ${listen} location / { proxy_pass http://127.0.0.1:${port}; ${upgrade} } }`,
  );
  const margay = await startMargay(routesTo(port, 1));
  const rate = await race([margay, nginx], messageRate);

  const before = margay.megabytes();
  const idle = [];
  while (idle.length < IDLE_SOCKETS)
    idle.push(...(await Promise.all(Array.from({ length: 100 }, () => openWebSocket(margay.port)))));
  const added = margay.megabytes() - before;
  for (const socket of idle) socket.destroy();
  for (const server of [margay, nginx, echo]) await server.stop();
  return [
    { name: 'WebSocket messages, share of nginx', least: 0.5, ...rate },
    {
      name: 'An idle WebSocket, KB',
      most: 30,
      value: (added * 1000) / IDLE_SOCKETS,
      detail: `${Math.round(added)} MB for ${IDLE_SOCKETS}`,
    },
  ];
}

async function unaryGrpc() {
  const [servicePort, nginxPort] = [await freePort(), await freePort()];
  const answer = 'default_type application/grpc; add_trailer grpc-status 0;';
  const reply = writeFile('reply', Buffer.concat([Buffer.from([0, 0, 0, 0, 102, 0x12, 100]), Buffer.alloc(100, 'a')]));
  // nginx serves no file to a POST, so the request is turned into a GET.
  const locations = `location / { error_page 418 =200 /reply; return 418; } location = /reply { ${answer} alias ${reply}; }`;
  const service = await startNginx(
    LOAD_CORE,
    (listen) => `server { ${listen} listen 127.0.0.1:${servicePort} http2; open_file_cache max=9; ${locations} }`,
  );
  const pass = `upstream service { server 127.0.0.1:${servicePort}; keepalive 128; keepalive_requests 100000000; }`;
  const nginx = await startNginx(
    PROXY_CORE,
    (listen) =>
      `${pass} server { ${listen} listen 127.0.0.1:${nginxPort} http2; location / { grpc_pass grpc://service; } }`,
  );
  const margay = await startMargay({
    ...routesTo(servicePort, 1),
    Kestrel: { EndpointDefaults: { Protocols: 'Http1AndHttp2' } },
  });

  const result = await race([margay.port, nginxPort], async (port, seconds) => {
    const flags = [
      '-c8',
      '-m8',
      `-D${seconds}`,
      '-d',
      reply,
      '-H',
      'content-type: application/grpc',
      '-H',
      'te: trailers',
    ];
    const { stdout } = await promisify(execFile)('taskset', [
      '-c',
      LOAD_CORE,
      'h2load',
      ...flags,
      `http://127.0.0.1:${port}${PATH}`,
    ]);
    const [, done, failed, bytes] = (/(\d+) succeeded, (\d+) failed[\s\S]*\((\d+)\) data/.exec(stdout) ?? []).map(
      Number,
    );
    // nginx loses about one call in a thousand to this service, which answers before it has read the request.
    const mayFail = port === nginxPort ? done / 100 : 0;
    // A refusal is a 200 too, but has no message.
    if (!(bytes >= 107 * done && failed <= mayFail)) throw new Error(`Some calls failed:\n${stdout}`);
    return done / seconds;
  });
  for (const server of [margay, nginx, service]) await server.stop();
  return { name: "Unary gRPC, share of nginx's grpc_pass", ...result };
}
