import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseObject } from '../json.ts';
import { MEBIBYTE, readBounded } from '../transport/fetch-text.ts';
import { GOODS_DOCUMENT, ORDERS_DOCUMENT } from './documents.ts';

export interface DemoServices {
  readonly goods: readonly number[];
  readonly orders: readonly number[];
}

type Answer = readonly [status: number, body: object];

const GOODS = [
  { id: 1, name: 'Kettle', price: 34.5 },
  { id: 2, name: 'Teapot', price: 21 },
  { id: 3, name: 'Cup', price: 6.25 },
];
const MOST_ORDERS = 100;
const NOT_FOUND: Answer = [404, { error: 'There is no such thing.' }];

export async function startServices(): Promise<DemoServices> {
  const orders = [{ id: 1, customer: 'demo', goodsId: 2, quantity: 1 }];
  const answerGoods = ({ url = '' }: IncomingMessage): Answer => {
    const found = url.startsWith('/api/goods/') ? GOODS.find(({ id }) => url === `/api/goods/${id}`) : GOODS;
    return found === undefined ? NOT_FOUND : [200, found];
  };
  async function answerOrders(request: IncomingMessage): Promise<Answer> {
    const customer = String(request.headers['x-customer']);
    if (request.method !== 'POST') return [200, orders.filter((order) => order.customer === customer)];
    const { goodsId, quantity } = parseObject(await readBounded(request, MEBIBYTE)) ?? {};
    if (!GOODS.some(({ id }) => id === goodsId) || !Number.isInteger(quantity))
      return [400, { error: 'Give a known goodsId, and a quantity.' }];
    const order = {
      id: (orders.at(-1)?.id ?? 0) + 1,
      customer,
      goodsId: goodsId as number,
      quantity: quantity as number,
    };
    if (orders.push(order) > MOST_ORDERS) orders.shift();
    return [201, order];
  }
  return {
    goods: [await serveSample(GOODS_DOCUMENT, answerGoods), await serveSample(GOODS_DOCUMENT, answerGoods)],
    orders: [await serveSample(ORDERS_DOCUMENT, answerOrders)],
  };
}

async function serveSample(
  document: object,
  answer: (request: IncomingMessage) => Answer | Promise<Answer>,
): Promise<number> {
  const server = createServer(async (request, response) => {
    const [status, body] =
      request.url === '/swagger.json'
        ? [200, document]
        : await Promise.resolve(answer(request)).catch((): Answer => [400, {}]);
    const isXml = request.headers.accept?.startsWith('application/xml');
    response.writeHead(status, { 'Content-Type': isXml ? 'application/xml' : 'application/json', Vary: 'Accept' });
    response.end(isXml ? xmlOf(Array.isArray(body) ? 'list' : 'item', body) : JSON.stringify(body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

function xmlOf(name: string, value: unknown): string {
  const inner =
    typeof value === 'object' && value !== null
      ? Object.entries(value)
          .map(([key, member]) => xmlOf(Array.isArray(value) ? 'item' : key, member))
          .join('')
      : String(value).replace(/[<&]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<${name}>${inner}</${name}>`;
}
