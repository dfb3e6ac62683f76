import { randomUUID } from 'node:crypto';
import {
  type Attributes,
  type Context,
  type Counter,
  type Histogram,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import { type ExportResult, W3CTraceContextPropagator } from '@opentelemetry/core';
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { MeterProvider, PeriodicExportingMetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import type { Exchange } from '../gateway/exchange.ts';
import type { HeaderList } from '../gateway/header-list.ts';
import type { Ending } from '../gateway/observer.ts';
import type { Next, Outcome } from '../gateway/step.ts';
import { andThen } from '../gateway/step.ts';
import { Outage } from '../outage.ts';
import { messageOf } from '../text.ts';
import type { Signals } from './export.ts';
import type { Log } from './log.ts';
import { BOUNDS, labelOf } from './meter.ts';

const TRACE_EXPORTERS = {
  'http/protobuf': () => import('@opentelemetry/exporter-trace-otlp-proto'),
  'http/json': () => import('@opentelemetry/exporter-trace-otlp-http'),
  grpc: () => import('@opentelemetry/exporter-trace-otlp-grpc'),
};
const METRIC_EXPORTERS = {
  'http/protobuf': () => import('@opentelemetry/exporter-metrics-otlp-proto'),
  'http/json': () => import('@opentelemetry/exporter-metrics-otlp-http'),
  grpc: () => import('@opentelemetry/exporter-metrics-otlp-grpc'),
};
const KNOWN_METHODS = /^(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/;
const LONGEST_VALUE = 1024;

const propagator = new W3CTraceContextPropagator();
const HEADERS = {
  keys: (headers: HeaderList) => [...headers.keys],
  get: (headers: HeaderList, name: string) => headers.get(name),
  set: (headers: HeaderList, name: string, value: string) => headers.set(name, value),
};

/** Nothing is registered globally, so a program that embeds the gateway keeps its own set-up. */
export class OpenTelemetry {
  private tracer: Tracer | undefined;
  private instruments: { readonly duration: Histogram; readonly refusals: Counter } | undefined;
  private readonly spans = new WeakMap<Exchange, Span>();
  private readonly providers: { shutdown(): Promise<void> }[] = [];
  private ending: Promise<unknown> | undefined;

  static async open({ traces, metrics }: Signals, log: Log): Promise<OpenTelemetry> {
    const sdk = new OpenTelemetry();
    const own = resourceFromAttributes({ 'service.name': 'margay', 'service.instance.id': randomUUID() });
    const resource = defaultResource()
      .merge(own)
      .merge(detectResources({ detectors: [envDetector] }));
    const outage = new Outage(
      log,
      'The collector takes no telemetry; what does not fit in the queue is dropped',
      'The collector answers again',
    );
    if (traces !== undefined) {
      const exporter = watched(new (await TRACE_EXPORTERS[traces]()).OTLPTraceExporter(), outage);
      const provider = new BasicTracerProvider({ resource, spanProcessors: [new BatchSpanProcessor(exporter)] });
      sdk.providers.push(provider);
      sdk.tracer = provider.getTracer('margay');
    }
    if (metrics !== undefined) {
      const exporter = watched(new (await METRIC_EXPORTERS[metrics]()).OTLPMetricExporter(), outage);
      const exportIntervalMillis = Math.max(0, Number(process.env.OTEL_METRIC_EXPORT_INTERVAL)) || 60_000;
      const exportTimeoutMillis = Math.min(
        Math.max(0, Number(process.env.OTEL_METRIC_EXPORT_TIMEOUT)) || 30_000,
        exportIntervalMillis,
      );
      const provider = new MeterProvider({
        resource,
        readers: [new PeriodicExportingMetricReader({ exporter, exportIntervalMillis, exportTimeoutMillis })],
      });
      const meter = provider.getMeter('margay');
      sdk.providers.push(provider);
      sdk.instruments = {
        duration: meter.createHistogram('http.server.request.duration', {
          unit: 's',
          advice: { explicitBucketBoundaries: BOUNDS.map((bound) => bound / 1000) },
        }),
        refusals: meter.createCounter('margay.refusals', { unit: '{request}' }),
      };
    }
    return sdk;
  }

  /** The span's context goes into the headers, where every later step and every part of an aggregate finds it. */
  beginRequest(exchange: Exchange): void {
    const { request, outgoing, route } = exchange;
    const method = methodOf(request.method);
    const name = route === undefined ? method : `${method} ${route.rule.template.text}`;
    const span = this.tracer?.startSpan(name, { kind: SpanKind.SERVER }, contextIn(request.headers));
    if (span === undefined) return;
    this.spans.set(exchange, span);
    for (const headers of [request.headers, outgoing.headers])
      propagator.inject(trace.setSpan(ROOT_CONTEXT, span), headers, HEADERS);
  }

  /** One try at one host. */
  traceCall(exchange: Exchange, next: Next): Outcome {
    const { headers, method, host } = exchange.outgoing;
    const parent = headers.get('traceparent');
    const attributes = {
      'http.request.method': methodOf(method),
      'server.address': host?.name,
      'server.port': host?.port,
    };
    const span = this.tracer?.startSpan(methodOf(method), { kind: SpanKind.CLIENT, attributes }, contextIn(headers));
    if (span === undefined) return next(exchange);
    propagator.inject(trace.setSpan(ROOT_CONTEXT, span), headers, HEADERS);
    return andThen(next(exchange), (reply) => {
      if (parent !== undefined) headers.set('traceparent', parent);
      const { status, failure } = reply;
      span.setAttributes(
        failure === undefined ? { 'http.response.status_code': status } : { 'error.type': failure.code },
      );
      if (status >= 400) span.setStatus({ code: SpanStatusCode.ERROR });
      span.end();
      return reply;
    });
  }

  observe(exchange: Exchange, { status, failure, milliseconds }: Ending): void {
    const { request, caller, route } = exchange;
    if (route?.isProbe) return;
    const hasFailed = status >= 500 && status < 600;
    const attributes: Attributes = {
      'http.request.method': methodOf(request.method),
      'url.scheme': request.scheme,
      'http.response.status_code': status,
    };
    if (route !== undefined) attributes['http.route'] = route.rule.template.text;
    if (hasFailed) attributes['error.type'] = failure?.code ?? String(status);
    if (status !== 101) this.instruments?.duration.record(milliseconds / 1000, attributes);
    if (failure !== undefined)
      this.instruments?.refusals.add(1, { 'margay.route': labelOf(route), 'margay.code': failure.code });

    const span = this.spans.get(exchange);
    span?.setAttributes({
      ...attributes,
      'url.path': request.path.slice(0, LONGEST_VALUE),
      'server.address': request.host.slice(0, LONGEST_VALUE),
      'client.address': caller.address,
      'margay.route': route?.name,
      'margay.code': failure?.code,
      'margay.cause': failure?.cause.slice(0, LONGEST_VALUE),
    });
    if (hasFailed) span?.setStatus({ code: SpanStatusCode.ERROR });
    span?.end();
  }

  async shutDown(): Promise<void> {
    this.ending ??= Promise.allSettled(this.providers.map((provider) => provider.shutdown()));
    await this.ending;
  }
}

function contextIn(headers: HeaderList): Context {
  return propagator.extract(ROOT_CONTEXT, headers, HEADERS);
}

function methodOf(method: string): string {
  return KNOWN_METHODS.test(method) ? method : '_OTHER';
}

function watched<Exporter extends { export(batch: never, done: (result: ExportResult) => void): void }>(
  exporter: Exporter,
  outage: Outage,
): Exporter {
  const send = exporter.export.bind(exporter);
  exporter.export = (batch, done) =>
    send(batch, (result) => {
      if (result.code === 0) outage.recover(exporter);
      else outage.fail({ cause: messageOf(result.error ?? 'it refused them') }, exporter);
      done(result);
    });
  return exporter;
}
