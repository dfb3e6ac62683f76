import { Readable } from 'node:stream';
import type { Clock, Timer } from '../../clock.ts';
import { integerIn } from '../../config/options/scalars.ts';
import { FailureError } from '../../gateway/failure.ts';
import type { Policy } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';

const options = {
  MaxRequestBodySize: integerIn(0, Number.MAX_SAFE_INTEGER)(
    "Bytes of a request body; past it, 413. The default is Kestrel's.",
    { default: 30_000_000 },
  ),
  RequestBodyTimeout: integerIn(1)('Seconds of silence within a request body; then 408.', { default: 60 }),
};

export const bodyLimit: Policy = {
  name: 'body-limit',
  routeOptions: options,
  globalOptions: options,
  prepare:
    ({ clock }) =>
    (route) => {
      const { MaxRequestBodySize: largest, RequestBodyTimeout: seconds } = route.inherited(options);
      return {
        run(exchange, next) {
          const { outgoing } = exchange;
          const { body } = outgoing;
          if (body === undefined || body.length === 0) return next(exchange);
          if (body.length !== undefined && body.length > largest) return refuse('BODY_TOO_LARGE', tooLarge(largest));
          // A gRPC stream may be silent for as long as it likes.
          const silence = exchange.request.protocol === 'grpc' ? Infinity : seconds;
          outgoing.body = {
            length: body.length,
            replayable: body.replayable,
            open: () => limited(body.open(), largest, silence, clock),
          };
          return next(exchange);
        },
        describe: () => `Takes a body of up to ${largest} bytes.`,
      };
    },
};

function tooLarge(largest: number): string {
  return `the body is over MaxRequestBodySize, ${largest} bytes`;
}

/** Destroying the result only lets go of `source`, so the caller's connection can still carry the refusal. */
export function limited(source: Readable, largest: number, seconds: number, clock: Clock): Readable {
  let size = 0;
  let silence: Timer | undefined;

  const onData = (chunk: Buffer): void => {
    clock.cancel(silence);
    size += chunk.length;
    if (size > largest) body.destroy(new FailureError('BODY_TOO_LARGE', tooLarge(largest)));
    else if (!body.push(chunk)) source.pause();
  };
  const onEnd = (): void => {
    clock.cancel(silence);
    body.push(null);
  };
  const onClose = (): void => {
    if (!source.readableEnded) body.destroy(new FailureError('CLIENT_CLOSED', 'the caller went away within its body'));
  };

  const body = new Readable({
    read() {
      clock.cancel(silence);
      silence = clock.after(seconds * 1000, () =>
        body.destroy(new FailureError('REQUEST_TIMEOUT', `the body was silent for ${seconds} s`)),
      );
      source.resume();
    },
    destroy(error, done) {
      clock.cancel(silence);
      source.off('data', onData).off('end', onEnd).off('close', onClose);
      done(error);
    },
  });
  source.on('data', onData).on('end', onEnd).on('close', onClose);
  if (source.destroyed) onClose();
  return body;
}
