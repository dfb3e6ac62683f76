import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { startMargay } from './harness.js';
import { PATH, routesTo } from './settings.js';

const SIZE = 2 ** 30;
const CHUNK = Buffer.alloc(64 * 1024, 'x');

const gigabyte = () => Readable.from(Array(SIZE / CHUNK.length).fill(CHUNK));

async function sizeOf(stream) {
  let size = 0;
  for await (const chunk of stream) size += chunk.length;
  return size;
}

export async function measureLargeBodies() {
  const service = createServer(async (incoming, response) => {
    if (incoming.url.endsWith('?large')) gigabyte().pipe(response);
    else response.end(String(await sizeOf(incoming)));
  });
  await once(service.listen(0, '127.0.0.1'), 'listening');

  const results = [];
  for (const method of ['POST', 'GET']) {
    const gateway = await startMargay(routesTo(service.address().port, 1, { MaxRequestBodySize: SIZE }), PATH);
    const before = gateway.megabytes();
    const call = request({
      host: '127.0.0.1',
      port: gateway.port,
      method,
      path: method === 'GET' ? `${PATH}?large` : PATH,
    });
    if (method === 'GET') call.end();
    else gigabyte().pipe(call);
    const [reply] = await once(call, 'response');
    const moved = method === 'GET' ? await sizeOf(reply) : Number(Buffer.concat(await reply.toArray()));
    if (moved !== SIZE) throw new Error(`${moved} bytes arrived`);
    const name = `A 1 GiB ${method === 'GET' ? 'reply' : 'request'} adds, MB`;
    results.push({
      name,
      most: 50,
      value: gateway.peakMegabytes() - before,
      detail: `to ${before.toFixed(0)} MB at rest`,
    });
    await gateway.stop();
  }
  service.close();
  return results;
}
