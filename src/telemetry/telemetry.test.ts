import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { manualClock } from '../../test/support/clock.ts';
import { serveProcess, start } from '../../test/support/command.ts';
import { folderWith, PROJECT } from '../../test/support/files.ts';
import { route, routeAt, serve } from '../../test/support/gateway.ts';
import { http2Service } from '../../test/support/http2.ts';
import { call, eventually, freePort, post, service } from '../../test/support/network.ts';
import { requireTool } from '../../test/support/tools.ts';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const traceparent = `00-${TRACE}-b7ad6b7169203331-01`;

describe('/health', () => {
  test('yields to a route until its path is set, and answers under any host name', async () => {
    const Routes = [route(await service('routed'))];
    const textOfHealth = async (settings) =>
      (await (await serve(settings)).call('/health', { headers: { Host: '10.1.2.3' } })).text;
    expect(await textOfHealth({ Routes })).toBe('routed');
    expect(await textOfHealth({ Routes, Telemetry: { Health: { Path: '/health' } } })).toBe('Healthy');
    expect(await textOfHealth({ Routes: [], AllowedHosts: 'shop.test' })).toBe('Healthy');
    expect(await textOfHealth({ Routes: [], Telemetry: { Health: { Enabled: false } } })).toContain('ROUTE_NOT_FOUND');
  });

  test('fails from the signal on, while requests are still served', async () => {
    const clock = manualClock();
    const gateway = await serve(
      { Routes: [routeAt('/goods', await service())], GlobalConfiguration: { DrainDelay: 5 } },
      { clock },
    );
    const statuses = () =>
      Promise.all(['/health', '/health/ready', '/health/live', '/goods'].map((path) => gateway.status(path)));
    expect(await statuses()).toEqual([200, 200, 200, 200]);
    const closing = gateway.close();
    expect(await statuses()).toEqual([503, 503, 200, 200]);
    clock.advance(5000);
    await closing;
  });
});

describe('metrics', () => {
  test('are off, on their own listener, or behind their token', async () => {
    const open = (Metrics) => serve({ Routes: [], Telemetry: { Metrics } });
    const [off, own, guarded] = [
      await open(undefined),
      await open({ Urls: 'http://127.0.0.1:0' }),
      await open({ Token: 'scrape' }),
    ];
    expect([
      await off.status('/metrics'),
      await own.status('/metrics'),
      (await call(own.logs[0].privateUrls[0], '/metrics')).status,
    ]).toEqual([404, 404, 200]);
    expect(
      await Promise.all([undefined, 'wrong', 'scrape'].map((token) => guarded.status('/metrics', { token }))),
    ).toEqual([401, 401, 200]);
  });

  test('have no label that a caller or a service chose', async () => {
    const odd = await service(({ url }, response) => response.writeHead(Number(url.slice(1))).end());
    const gateway = await serve({
      Routes: [routeAt('/{status:int}', odd)],
      Telemetry: { Metrics: { Token: 'scrape' } },
    });
    for (const path of ['/200', '/731', '/732', '/made-up', '/made-up-too']) await gateway.call(path);
    expect(
      (await gateway.call('/metrics', { token: 'scrape' })).text.match(/^margay_(requests|refusals)_total.*/gm),
    ).toEqual([
      'margay_requests_total{route="/{status:int}",status="200"} 1',
      'margay_requests_total{route="/{status:int}",status="7xx"} 2',
      'margay_requests_total{route="(no route)",status="404"} 2',
      'margay_refusals_total{route="(no route)",code="ROUTE_NOT_FOUND"} 2',
    ]);
  });

  test("pass promtool, are scraped by Prometheus, and answer each of the dashboard's queries", async (context) => {
    const [prometheus, promtool] = ['prometheus', 'promtool'].map((name) => requireTool(context, name, 'prometheus'));
    const [own, web] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const Routes = [
      routeAt('/a"b\\c', await service()),
      routeAt('/goods', await service(), { QoSOptions: { MinimumThroughput: 3 } }),
    ];
    const folder = folderWith({
      'ocelot.json': { Routes, Telemetry: { Metrics: { Urls: `http://${own}` } } },
      'prometheus.yml': {
        global: { scrape_interval: '500ms' },
        scrape_configs: [{ job_name: 'margay', static_configs: [{ targets: [own] }] }],
      },
    });
    const gateway = await serveProcess(folder, { args: ['--workers', '2'] });
    start(prometheus, [
      `--config.file=${folder}/prometheus.yml`,
      `--storage.tsdb.path=${folder}/data`,
      `--web.listen-address=${web}`,
    ]);
    const { panels } = JSON.parse(readFileSync(join(PROJECT, 'deploy/grafana-dashboard.json'), 'utf8'));
    for (const { expr } of panels.flatMap(({ targets }) => targets)) {
      const query = expr.replaceAll('$route', '.*').replaceAll('$__rate_interval', '1m');
      await vi.waitFor(
        async () => {
          for (const path of ['/goods', '/unknown']) await gateway.call(path);
          expect((await post(`http://${web}`, '/api/v1/query', { query })).json.data.result, query).not.toEqual([]);
        },
        { timeout: 40_000, interval: 200 },
      );
    }
    const { text } = await call(`http://${own}`, '/metrics');
    expect([
      text.includes('worker="2"'),
      execFileSync(promtool, ['check', 'metrics'], { input: text, encoding: 'utf8' }),
    ]).toEqual([true, '']);
  });
});

describe('OpenTelemetry', () => {
  const attributesOf = ({ attributes }) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

  test('spans continue the trace, one for each try and each part, and are sent at the stop', async () => {
    const [collector, goods] = [await service('{}'), await service('{}')];
    const Routes = [
      routeAt('/goods', [{ port: await freePort() }, goods], { Key: 'goods' }),
      routeAt('/quiet', goods, { HttpHandlerOptions: { UseTracing: false } }),
    ];
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
      OTEL_SERVICE_NAME: 'edge',
      OTEL_EXPORTER_OTLP_HEADERS: 'x-key=k',
    };
    const gateway = await serveProcess(
      folderWith({ 'ocelot.json': { Routes, Aggregates: [{ UpstreamPathTemplate: '/all', RouteKeys: ['goods'] }] } }),
      { env },
    );
    for (const path of ['/all?secret=hunter2', '/quiet', '/health'])
      await gateway.call(path, { headers: { traceparent } });
    gateway.child.kill('SIGTERM');
    await gateway.exited;

    const sent = (signal) => collector.seen.find(({ url }) => url === `/v1/${signal}`);
    const [{ resource, scopeSpans }] = JSON.parse(sent('traces').body).resourceSpans;
    const [refused, answered, request, ...others] = scopeSpans[0].spans;
    expect([
      attributesOf(resource)['service.name'],
      sent('traces').headers['x-key'],
      others,
      sent('traces').body.includes('hunter2'),
    ]).toEqual(['edge', 'k', [], false]);
    expect(request).toMatchObject({ name: 'GET /all', traceId: TRACE, parentSpanId: 'b7ad6b7169203331' });
    expect([refused.parentSpanId, answered.parentSpanId, attributesOf(refused)['error.type']]).toEqual([
      request.spanId,
      request.spanId,
      'SERVICE_UNREACHABLE',
    ]);
    expect(goods.seen.map(({ headers }) => headers.traceparent)).toEqual([
      `00-${TRACE}-${answered.spanId}-01`,
      traceparent,
    ]);
    expect(sent('metrics').body).toContain('http.server.request.duration');
  });

  test.for(['http/protobuf', 'grpc'])('%s reaches the collector', async (protocol) => {
    const collector = protocol === 'grpc' ? await http2Service((_, response) => response.end()) : await service('');
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
      OTEL_BSP_SCHEDULE_DELAY: '10',
      OTEL_METRIC_EXPORT_INTERVAL: '1000',
    };
    await (await serveProcess(folderWith({ 'ocelot.json': { Routes: [] } }), { env })).call('/unknown');
    await eventually(() =>
      expect(
        collector.seen
          .map(({ url }) => url)
          .sort()
          .join(),
      ).toMatch(/metrics.*trace/),
    );
  });

  test('a collector that hangs holds up neither requests nor the stop, and is told of once', async () => {
    const collector = await service(() => {});
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_BSP_SCHEDULE_DELAY: '10',
      OTEL_EXPORTER_OTLP_TIMEOUT: '200',
    };
    const gateway = await serveProcess(folderWith({ 'ocelot.json': { Routes: [route(await service())] } }), { env });
    await eventually(async () =>
      expect([(await gateway.call('/')).status, collector.seen.length > 2]).toEqual([200, true]),
    );
    gateway.child.kill('SIGTERM');
    expect([await gateway.exited, gateway.output.match(/collector takes no/g).length]).toEqual([0, 1]);
  });

  test('with no collector, UseTracing still gives services and the log one trace id', async () => {
    const goods = await service();
    const more = { HttpHandlerOptions: { UseTracing: true }, DownstreamHeaderTransform: { 'X-Trace': '{TraceId}' } };
    const gateway = await serve({ Routes: [route(goods, more)], GlobalConfiguration: { AccessLog: true } });
    const id = (await gateway.call('/', { headers: { traceparent: 'nonsense' } })).headers['x-trace'];
    expect(goods.seen[0].headers.traceparent).toMatch(new RegExp(`^00-${id}-[\\da-f]{16}-01$`));
    await eventually(() =>
      expect(gateway.logs[0]).toMatchObject({ traceId: id, route: '/{rest}', service: goods.url }),
    );
  });
});

test.for([
  [undefined, ['Request failed']],
  [{ Default: 'Debug' }, ['Request', 'Request', 'Request']],
  [{ Default: 'Information' }, ['Request refused', 'Request failed']],
  [{ Default: 'Information', Ocelot: 'error' }, []],
  [{ Default: 'None', Margay: 'Warning' }, ['Request failed']],
])('the log level %j writes %j', async ([LogLevel, messages]) => {
  const gateway = await serve({
    Routes: [routeAt('/ok', await service()), routeAt('/dead', { port: await freePort() })],
    Logging: { LogLevel, Other: '${not-ours}' },
  });
  for (const path of ['/ok', '/unknown', '/dead']) await gateway.call(path);
  await gateway.close();
  expect(gateway.logs.map(({ msg }) => msg)).toEqual(messages);
});
