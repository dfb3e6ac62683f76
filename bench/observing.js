import { between, median, startMargay, timeOf, writeFile } from './harness.js';
import { routesTo } from './settings.js';

export async function measureObserving(service) {
  const plain = routesTo(service.port, 1);
  const [small, large] = [await documentTime(2000), await documentTime(20_000)];
  return [
    {
      name: '2,000 operations, times parse and print',
      most: 5,
      value: small.ours / small.bare,
      detail: `${small.ours.toFixed(0)} ms / ${small.bare.toFixed(0)} ms; then ${small.cached.toFixed(0)} ms`,
    },
    {
      name: '20,000 operations, times 2,000',
      most: 13,
      value: large.ours / small.ours,
      detail: `${large.ours.toFixed(0)} ms`,
    },
    {
      name: 'With metrics, of the plain route',
      least: 0.95,
      ...(await between([{ ...plain, Telemetry: { Metrics: { Token: 'scrape' } } }], [plain])),
    },
    {
      name: 'With the access log, of the plain route',
      least: 0.88,
      ...(await between([{ ...plain, GlobalConfiguration: { AccessLog: true } }], [plain])),
    },
  ];
}

/** Two operations and a schema for each resource, as a generator writes them. */
function documentWith(operations) {
  const [paths, schemas] = [{}, {}];
  for (let index = 0; index < operations / 2; index++) {
    const content = { 'application/json': { schema: { $ref: `#/components/schemas/Thing${index}` } } };
    const usual = {
      tags: [`Things${index % 50}`],
      parameters: [
        { name: 'id', in: 'path', required: true, schema: { type: 'integer' } },
        { name: 'expand', in: 'query', schema: { type: 'string' } },
      ],
      responses: { 200: { description: 'The thing.', content }, 404: { description: 'There is none.' } },
    };
    paths[`/api/things${index}/{id}`] = {
      get: { operationId: `get${index}`, ...usual },
      put: { operationId: `put${index}`, ...usual, requestBody: { content } },
    };
    schemas[`Thing${index}`] = {
      type: 'object',
      properties: Object.fromEntries(
        ['id', 'name', 'owner', 'note', 'state'].map((name) => [name, { type: 'string', nullable: true }]),
      ),
    };
  }
  return JSON.stringify({ openapi: '3.0.3', info: { title: 'Things', version: '1' }, paths, components: { schemas } });
}

/** Ours includes sending the result over loopback. */
async function documentTime(operations) {
  const text = documentWith(operations);
  const timesWith = async (CacheSeconds) => {
    const server = await startMargay({
      Routes: [
        {
          ...routesTo(1, 1).Routes[0],
          UpstreamHttpMethod: [],
          UpstreamPathTemplate: '/shop/{url}',
          DownstreamPathTemplate: '/api/{url}',
          SwaggerKey: 'things',
        },
      ],
      SwaggerEndPoints: [{ Key: 'things', Config: [{ File: writeFile('things.txt', text) }] }],
      GlobalConfiguration: { SwaggerOptions: { CacheSeconds } },
    });
    const rounds = [];
    for (let round = 0; round < 11; round++) {
      const ours = await timeOf(server.port, '/swagger/docs/v1/things');
      const began = performance.now();
      JSON.stringify(JSON.parse(text));
      rounds.push([ours, performance.now() - began]);
    }
    await server.stop();
    return [0, 1].map((index) => median(rounds.map((times) => times[index])));
  };
  const [ours, bare] = await timesWith(0);
  return { ours, bare, cached: (await timesWith(60))[0] };
}
