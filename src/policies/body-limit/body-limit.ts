import { integerIn } from '../../config/options/scalars.ts';
import { limited, overBodyLimit } from '../../gateway/bodies.ts';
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
          if (body.length !== undefined && body.length > largest)
            return refuse('BODY_TOO_LARGE', overBodyLimit(largest));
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
