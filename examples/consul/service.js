// node examples/consul/service.js GoodsService
import { once } from 'node:events';
import { createServer } from 'node:http';
import { registerWithConsul } from 'margay/consul';

const [name = 'GoodsService'] = process.argv.slice(2);
const server = createServer((request, response) =>
  response.end(`${name} on ${request.socket.localPort}: ${request.url}`),
);
await once(server.listen(0, '127.0.0.1'), 'listening');
await registerWithConsul({ name, address: '127.0.0.1', port: server.address().port });
