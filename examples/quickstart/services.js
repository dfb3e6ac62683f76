// The sample services behind the quickstart's routes.
import { once } from 'node:events';
import { createServer } from 'node:http';

const GOODS = [
  { id: 1, name: 'Kettle', price: 24 },
  { id: 2, name: 'Teapot', price: 18 },
];

const goods = (instance) => (request) => {
  const id = /^\/api\/goods\/([^/?]+)/.exec(request.url)?.[1];
  const found = id === undefined ? GOODS : GOODS.find((item) => String(item.id) === id);
  return found && { instance, goods: found };
};

const orders = (request) => ({ customer: request.headers['x-customer'], orders: [{ id: 7, goods: [1, 2] }] });

/** Starts each service on a free loopback port, and gives the variables that ocelot.json reads. */
export async function startServices() {
  const services = { GOODS_1_PORT: goods('goods-1'), GOODS_2_PORT: goods('goods-2'), ORDERS_PORT: orders };
  const variables = {};
  for (const [name, answer] of Object.entries(services)) {
    const server = createServer((request, response) => {
      const body = answer(request);
      response.writeHead(body ? 200 : 404, { 'Content-Type': 'application/json' });
      response.end(`${JSON.stringify(body ?? { error: 'not found' })}\n`);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    variables[name] = String(server.address().port);
  }
  return variables;
}
