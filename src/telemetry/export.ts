import type { Observer } from '../gateway/observer.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import type { Resource } from '../gateway/resources.ts';
import { joinWords, quote } from '../text.ts';
import type { Log } from './log.ts';
import type { OpenTelemetry } from './open-telemetry.ts';

const PROTOCOLS = ['http/protobuf', 'http/json', 'grpc'] as const;
export type OtlpProtocol = (typeof PROTOCOLS)[number];

export interface Signals {
  readonly traces: OtlpProtocol | undefined;
  readonly metrics: OtlpProtocol | undefined;
}

/** Traces and metrics over OTLP. OpenTelemetry's code loads only when it is opened. */
export class Export implements Resource {
  readonly signals: Signals;
  sdk: OpenTelemetry | undefined;
  private readonly log: Log;

  constructor(signals: Signals, log: Log) {
    this.signals = signals;
    this.log = log;
  }

  readonly observe: Observer = (exchange, ending) => this.sdk?.observe(exchange, ending);

  async open(): Promise<void> {
    this.sdk = await (await import('./open-telemetry.ts')).OpenTelemetry.open(this.signals, this.log);
  }

  async flush(): Promise<void> {
    await this.sdk?.shutDown();
  }

  stop(): void {
    void this.flush();
  }
}

export function exportIn({ variables, report, resources, log }: GatewayContext): Export | undefined {
  function protocolOf(signal: 'TRACES' | 'METRICS'): OtlpProtocol | undefined {
    const settingOf = (key: string): string | undefined =>
      variables[`OTEL_EXPORTER_OTLP_${signal}_${key}`] || variables[`OTEL_EXPORTER_OTLP_${key}`];
    const exporters = (variables[`OTEL_${signal}_EXPORTER`] || (settingOf('ENDPOINT') ? 'otlp' : 'none'))
      .split(',')
      .map((name) => name.trim());
    for (const other of exporters.filter((name) => name !== 'otlp' && name !== 'none'))
      report.warn(
        'SETTING_INACTIVE',
        undefined,
        `OTEL_${signal}_EXPORTER names ${quote(other)}, but only otlp is known.`,
      );
    if (!exporters.includes('otlp')) return undefined;
    const written = settingOf('PROTOCOL') ?? PROTOCOLS[0];
    const protocol = PROTOCOLS.find((name) => name === written.trim());
    return (
      protocol ??
      report.warn(
        'SETTING_INACTIVE',
        undefined,
        `Nothing is exported: the OTLP protocol ${quote(written)} is not ${joinWords(PROTOCOLS, 'or')}.`,
      )
    );
  }
  if (variables.OTEL_SDK_DISABLED?.toLowerCase() === 'true') return undefined;
  const signals = { traces: protocolOf('TRACES'), metrics: protocolOf('METRICS') };
  return (signals.traces ?? signals.metrics) && resources.keep(['export', signals], () => new Export(signals, log));
}
