// Arguments: port, the service's port, and the route count.
import gateway from 'fast-gateway';

const [port, service, count] = process.argv.slice(2).map(Number);
const names = [...Array.from({ length: count - 1 }, (_, index) => `service${index}`), 'shop'];
const routes = names.map((name) => ({
  prefix: `/${name}/items`,
  prefixRewrite: `/api/${name}`,
  methods: ['GET', 'POST'],
  target: `http://127.0.0.1:${service}`,
}));
await gateway({ routes }).start(port, '127.0.0.1');
