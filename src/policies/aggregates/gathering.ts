import type { Clock, Timer } from '../../clock.ts';
import { decompress, keepIfSmall, LARGEST_KEPT_BODY, readWhole, upTo } from '../../gateway/bodies.ts';
import type { RequestBody } from '../../gateway/exchange.ts';
import { Exchange } from '../../gateway/exchange.ts';
import type { Failure } from '../../gateway/failure.ts';
import { FailureError } from '../../gateway/failure.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuseAfter } from '../../gateway/reply.ts';
import type { Route } from '../../gateway/route.ts';
import type { Step } from '../../gateway/step.ts';
import { aggregateWith } from '../../plugins/adapters.ts';
import type { ExtensionOf } from '../../plugins/plugins.ts';
import type { RouteTable } from '../../routing/route-table.ts';
import type { Log } from '../../telemetry/log.ts';
import { quote } from '../../text.ts';
import type { Admitted } from './admission.ts';
import { admit, isRefusal } from './admission.ts';
import type { PartResult } from './join.ts';
import { hasFailed, joined, jsonOf, jsonReply } from './join.ts';
import type { JoinSettings } from './options.ts';
import type { AggregatePart } from './part.ts';
import { exchangeFor } from './part.ts';

export interface Aggregate {
  readonly parts: readonly AggregatePart[];
  readonly settings: JoinSettings;
  readonly aggregator: ExtensionOf<'aggregators'> | undefined;
  readonly table: () => RouteTable<Route>;
  readonly clock: Clock;
  readonly log: Log;
}

/** Carries the reply that ends the whole aggregate. */
class Ending extends Error {
  readonly reply: Reply;

  constructor(reply: Reply) {
    super();
    this.reply = reply;
  }
}

/** One request to an aggregate: judge every part, send them, and join what comes back. */
export class Gathering {
  private bytesLeft: number;
  private body: RequestBody | undefined;
  private decompressing = Promise.resolve();
  private readonly aggregate: Aggregate;
  private readonly whole: Exchange;

  constructor(aggregate: Aggregate, whole: Exchange) {
    this.aggregate = aggregate;
    this.whole = whole;
    this.bytesLeft = aggregate.settings.MaxAggregateSize;
  }

  run(): Promise<Reply> {
    return this.gather().catch((error) => (error instanceof Ending ? error.reply : refuseAfter(error)));
  }

  private async gather(): Promise<Reply> {
    const { aggregator, settings } = this.aggregate;
    const { whole } = this;
    // As in Ocelot, a WebSocket takes the first route.
    const isUpgrade = whole.request.protocol === 'websocket';
    const parts = isUpgrade ? this.aggregate.parts.slice(0, 1) : this.aggregate.parts;
    const isJoined = !isUpgrade && (parts.length > 1 || aggregator !== undefined);
    // Up front, since a part's own steps may read it.
    this.body = whole.outgoing.body;
    if (isJoined && this.body !== undefined && whole.note === undefined) await this.keepBody(this.body);

    const judged = await Promise.all(
      parts.map((part) => (part.findValues === undefined ? this.admit(part, isJoined) : this.screen(part))),
    );
    for (const result of judged) if (result !== undefined && isRefusal(result)) return result;
    const admitted = judged as (Admitted | undefined)[];
    if (whole.note !== undefined) return this.rehearse(admitted, whole.note);
    if (!isJoined) return (admitted[0] as Admitted).send(this.body);

    const first = this.fetch(parts[0] as AggregatePart, admitted[0] as Admitted);
    // With follow-ups the first key runs alone, as in Ocelot.
    const followUps = parts.some(({ findValues }) => findValues) ? this.valuesIn(await first) : [];
    const others = parts.flatMap((part, index) => {
      if (index === 0) return [];
      const ready = admitted[index];
      return ready === undefined
        ? (followUps[index] ?? []).map(async (found) => this.fetch(part, await this.admit(part, true, found)))
        : this.fetch(part, ready);
    });
    const results = await Promise.all([first, ...others]);

    if (aggregator !== undefined) return aggregateWith(aggregator, whole, results);
    const [{ reply }] = results;
    const reports = settings.OnPartFailure === 'Report';
    // As in Ocelot, with no further call nothing is wrapped.
    if (results.length === 1 && !(reports && hasFailed(reply)))
      return jsonReply(reply.status === 204 ? 200 : reply.status, jsonOf(reply));
    return joined(results, reports);
  }

  private async keepBody(body: RequestBody): Promise<void> {
    this.body = await keepIfSmall(body);
    if (!this.body.replayable)
      throw new FailureError('BODY_TOO_LARGE', `every part gets the body, which is over ${LARGEST_KEPT_BODY} bytes`);
    this.whole.outgoing.body = this.body;
  }

  private admit(
    part: AggregatePart,
    isJoined: boolean,
    found?: string,
    steps = part.admitting,
  ): Promise<Admitted | Reply> | Reply {
    const exchange = exchangeFor(part, this.whole, this.aggregate.table(), { found, isJoined });
    if (!(exchange instanceof Exchange)) return exchange;
    if (this.whole.note !== undefined) exchange.note = () => {};
    return admit(exchange, steps, part.delivering);
  }

  /** A follow-up's values are not known yet, but whether this caller may use its route at all is. */
  private async screen(part: AggregatePart): Promise<Reply | undefined> {
    const { whole } = this;
    const attempt = async (steps: readonly Step[]): Promise<Reply | undefined> => {
      const exchange = new Exchange({ ...whole.request, headers: whole.request.headers.copy(), body: this.body });
      Object.assign(exchange, { route: part.route, note: whole.note && (() => {}) });
      const result = await admit(exchange, steps, []);
      exchange.end();
      return isRefusal(result) ? result : undefined;
    };
    const refusal = await attempt(part.admitting.filter(({ screens }) => screens));
    // A refused caller is counted as on the route itself, or guesses at a key would be free here.
    return refusal && ((await attempt(part.admitting)) ?? refusal);
  }

  private rehearse(admitted: readonly (Admitted | undefined)[], note: (text: string) => void): Reply {
    this.aggregate.parts.forEach(({ key, route }, index) => {
      const outgoing = admitted[index]?.exchange?.outgoing;
      const call =
        outgoing === undefined
          ? `${route.target.syntax.text}, for each value in the first reply`
          : `${outgoing.method} ${outgoing.target}`;
      note(`${key} admits the caller, and its service gets ${call}.`);
    });
    return jsonReply(200, '{}');
  }

  /** For each part, the values that its calls are made for. */
  private valuesIn({ reply }: PartResult): string[][] {
    const { parts, settings } = this.aggregate;
    const json = hasFailed(reply) ? 'null' : jsonOf(reply);
    let values: string[][];
    try {
      values = parts.map(({ findValues }) => findValues?.(json, settings.MaxFollowUpCalls) ?? []);
    } catch {
      throw new FailureError('SERVICE_REPLY_INVALID', 'the first part is nested too deeply for its JsonPath');
    }
    if (values.flat().length <= settings.MaxFollowUpCalls) return values;
    throw new FailureError(
      'REPLY_TOO_LARGE',
      `the first part asks for over MaxFollowUpCalls, ${settings.MaxFollowUpCalls}, further calls`,
    );
  }

  private async fetch({ key }: AggregatePart, admitted: Admitted | Reply): Promise<PartResult> {
    const { settings, log } = this.aggregate;
    const reply = (
      isRefusal(admitted) ? await this.read(admitted) : await this.sendAndRead(admitted).catch(refuseAfter)
    ) as PartResult['reply'];
    const failure = reply.failure && {
      code: reply.failure.code,
      cause: `the part ${quote(key)}: ${reply.failure.cause}`,
    };
    const endsAll =
      settings.OnPartFailure === 'Fail'
        ? hasFailed(reply)
        : settings.OnPartFailure === 'Embed' && failure !== undefined;
    if (endsAll) throw new Ending({ ...reply, failure });
    if (failure !== undefined && !this.whole.ended)
      log.trouble({ route: this.whole.route?.name, ...failure }, 'A part failed');
    return { key, reply };
  }

  private async sendAndRead({ exchange, send }: Admitted): Promise<Reply> {
    const { clock } = this.aggregate;
    const sentAt = clock.now();
    let timer: Timer | undefined;
    try {
      const reply = await send(this.body);
      const { body } = reply;
      if (!Buffer.isBuffer(body)) {
        const { timeout = 0 } = exchange?.outgoing ?? {};
        // Retries may have used up more than one timeout.
        const left = timeout - (Math.max(0, clock.now() - sentAt) % timeout);
        timer = clock.after(left, () =>
          body.destroy(new FailureError('SERVICE_TIMEOUT', `its reply was not whole within ${timeout} ms`)),
        );
      }
      return await this.read(reply);
    } finally {
      clock.cancel(timer);
      exchange?.end();
    }
  }

  private async read(reply: Reply): Promise<Reply> {
    const { MaxPartSize, MaxAggregateSize } = this.aggregate.settings;
    const tooLarge: Failure = {
      code: 'REPLY_TOO_LARGE',
      cause: `its reply is over MaxPartSize, ${MaxPartSize} bytes, or the parts together are over MaxAggregateSize, ${MaxAggregateSize}`,
    };
    const spend = (bytes: number): void => {
      if (bytes > this.bytesLeft) throw new FailureError(tooLarge.code, tooLarge.cause);
      this.bytesLeft -= bytes;
    };
    const admitSize = upTo(MaxPartSize, tooLarge);
    const sent = await readWhole(reply.body, (bytes) => {
      admitSize(bytes);
      spend(bytes);
    });
    const encoding = reply.headers.get('content-encoding');
    if (encoding === undefined) return { ...reply, body: sent, length: sent.length };

    // One at a time, so that many small bombs cannot all expand at once.
    const expanding = this.decompressing.then(async () => {
      const body = await decompress(sent, encoding, Math.max(1, Math.min(MaxPartSize, this.bytesLeft + sent.length)), {
        tooLarge,
        invalid: 'SERVICE_REPLY_INVALID',
      });
      spend(body.length - sent.length);
      return body;
    });
    this.decompressing = expanding.then(
      () => {},
      () => {},
    );
    const body = await expanding;
    reply.headers.remove('content-encoding');
    return { ...reply, body, length: body.length };
  }
}
