import { Readable } from 'node:stream';
import { list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { decimal, oneOf } from '../../config/options/scalars.ts';
import { bodyOf, LARGEST_KEPT_BODY } from '../../gateway/bodies.ts';
import type { Exchange, RequestBody } from '../../gateway/exchange.ts';
import { destinationOptions, httpMethod } from '../../gateway/options.ts';
import type { Policy } from '../../gateway/policy.ts';
import { hostOptions, isSecureScheme, readHost } from '../../services/written-host.ts';
import { joinWords, messageOf } from '../../text.ts';
import { senderFor } from '../../transport/send.ts';

const mirrorOptions = {
  Host: hostOptions.Host,
  Port: hostOptions.Port,
  Scheme: oneOf('http', 'https')("Its scheme. Unset, it is the route's."),
  Percentage: decimal('The share of requests that is copied.', { default: 100 }),
  Methods: list(httpMethod('The methods that are copied. None means all.')),
};

const routeOptions = {
  MirrorOptions: section('Sends a copy of each request to another host, whose reply is dropped.', mirrorOptions),
};
const globalOptions = { MirrorOptions: groupOf(routeOptions.MirrorOptions) };

export const MOST_COPIES_IN_FLIGHT = 100;
const COPY_TIME = 10_000;

export const mirror: Policy = {
  name: 'mirror',
  routeOptions,
  globalOptions,
  prepare: (gateway) => (route) => {
    const { report, resources, clock, log } = gateway;
    const options = route.merged('MirrorOptions', mirrorOptions);
    if (options === undefined) return undefined;
    const { Scheme = route.own(destinationOptions).DownstreamScheme, Percentage, Methods } = options;
    if (Percentage < 0 || Percentage > 100)
      return report.error(
        'VALUE_INVALID',
        report.at(options, 'Percentage'),
        'Percentage is out of range.',
        'Use 0 to 100.',
      );
    const host =
      Percentage === 0
        ? undefined
        : readHost(options, Scheme === undefined ? undefined : isSecureScheme(Scheme), report);
    if (host === undefined) return undefined;
    const { send } = senderFor(gateway, route, 'aside');
    const copies = resources.keep(['mirror', route.name], () => ({ inFlight: 0 }));

    async function sendCopy(copy: Exchange): Promise<void> {
      const timer = clock.after(COPY_TIME, () => copy.end());
      try {
        const reply = await send(copy);
        if (reply.failure !== undefined) throw new Error(reply.failure.cause);
        // Read to its end, the reply leaves its connection fit for the next copy.
        if (!Buffer.isBuffer(reply.body)) for await (const _ of reply.body);
      } catch (error) {
        log.trouble(
          { route: route.name, cause: copy.ended ? `it took over ${COPY_TIME} ms` : messageOf(error) },
          'A mirrored request failed',
        );
      }
      clock.cancel(timer);
      copy.end();
    }

    return {
      run(exchange, next) {
        const { outgoing } = exchange;
        const { body } = outgoing;
        const isWanted =
          (Methods?.includes(outgoing.method) ?? true) &&
          Math.random() * 100 < Percentage &&
          exchange.note === undefined &&
          exchange.request.protocol !== 'websocket';
        if (!isWanted || copies.inFlight >= MOST_COPIES_IN_FLIGHT || (body?.length ?? 0) > LARGEST_KEPT_BODY)
          return next(exchange);

        const copy = exchange.copy();
        copy.outgoing.host = host.at(exchange.request);
        copy.outgoing.headers.set('X-Mirrored', 'true');
        copies.inFlight++;
        copy.onEnd(() => copies.inFlight--);
        let isSent = false;
        const dispatch = (): void => {
          if (!isSent && !copy.ended) setImmediate(sendCopy, copy);
          isSent = true;
        };
        if (body === undefined || body.replayable || body.length === 0) dispatch();
        else {
          exchange.onEnd(() => isSent || copy.end());
          outgoing.body = tapped(body, (bytes) => {
            copy.outgoing.body = bodyOf(bytes);
            dispatch();
          });
        }
        return next(exchange);
      },
      describe: () =>
        `Copies ${Percentage}% of ${Methods === undefined ? '' : `${joinWords(Methods)} `}requests to ${host.id}.`,
    };
  },
};

/** The same body, at the real request's pace. `onWhole` gets it once it has passed, unless it is too large. */
function tapped(body: RequestBody, onWhole: (bytes: Buffer) => void): RequestBody {
  async function* pass(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of source) {
      size += chunk.length;
      if (size <= LARGEST_KEPT_BODY) chunks.push(chunk);
      // A reader that knows the length does not wait for the end.
      if (size === body.length) onWhole(Buffer.concat(chunks));
      yield chunk;
    }
    if (body.length === undefined && size <= LARGEST_KEPT_BODY) onWhole(Buffer.concat(chunks));
  }
  return {
    length: body.length,
    replayable: false,
    open: () => Readable.from(pass(body.open()), { objectMode: false }),
  };
}
