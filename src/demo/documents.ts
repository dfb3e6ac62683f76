const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` });
const listOf = (name: string): object => ({ type: 'array', items: ref(name), xml: { name: 'list', wrapped: true } });
const reply = (description: string, schema: object): object => ({
  description,
  content: { 'application/json': { schema }, 'application/xml': { schema } },
});
const record = (properties: object): object => ({ type: 'object', properties, xml: { name: 'item' } });
const whole = (example: number): object => ({ type: 'integer', example });

export const GOODS_DOCUMENT = {
  openapi: '3.0.3',
  info: { title: 'Goods', version: 'v1', description: 'What the shop sells. Anyone may look.' },
  paths: {
    '/api/goods': {
      get: { tags: ['Goods'], summary: 'All goods', responses: { 200: reply('The goods.', listOf('Good')) } },
    },
    '/api/goods/{goodsId}': {
      parameters: [{ name: 'goodsId', in: 'path', required: true, schema: whole(1) }],
      get: {
        tags: ['Goods'],
        summary: 'One of them',
        responses: { 200: reply('It.', ref('Good')), 404: { description: 'There is none.' } },
      },
    },
  },
  components: {
    schemas: {
      Good: record({
        id: whole(1),
        name: { type: 'string', example: 'Kettle' },
        price: { type: 'number', example: 34.5 },
      }),
    },
  },
};

export const ORDERS_DOCUMENT = {
  openapi: '3.0.3',
  info: {
    title: 'Orders',
    version: 'v1',
    description: 'Your own orders. Press Authorize, and sign in as the demo user.',
  },
  paths: {
    '/api/orders': {
      parameters: [{ name: 'X-Customer', in: 'header', required: true, schema: { type: 'string' } }],
      get: { tags: ['Orders'], summary: 'Your orders', responses: { 200: reply('The orders.', listOf('Order')) } },
      post: {
        tags: ['Orders'],
        summary: 'Order something',
        requestBody: { required: true, content: { 'application/json': { schema: ref('NewOrder') } } },
        responses: { 201: reply('The new order.', ref('Order')) },
      },
    },
  },
  components: {
    schemas: {
      NewOrder: record({ goodsId: whole(1), quantity: whole(2) }),
      Order: record({ id: whole(1), customer: { type: 'string' }, goodsId: whole(1), quantity: whole(2) }),
    },
  },
};
