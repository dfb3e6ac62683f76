import { pipeline } from 'node:stream';
import { promisify } from 'node:util';
import { brotliCompress, constants, createBrotliCompress, createGzip, gzip } from 'node:zlib';
import { list, section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, integerIn, oneOf, text } from '../../config/options/scalars.ts';
import { addVary, DIGEST_HEADER, tokensIn } from '../../gateway/header-list.ts';
import type { Policy } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { andThen } from '../../gateway/step.ts';
import { joinWords } from '../../text.ts';

const compressionOptions = {
  Enabled: flag('`true` alone turns it on with these defaults.', { default: true }),
  Encodings: list(oneOf('br', 'gzip')('The encodings on offer, the preferred one first.'), { default: ['br', 'gzip'] }),
  MinimumSize: integerIn(0)('Bytes below which a reply is left as it is.', { default: 1024 }),
  MimeTypes: list(
    text(
      'The types to compress, such as `application/json` or `text/*`. None means text, JSON, XML, JavaScript and WebAssembly.',
    ),
  ),
};

const routeOptions = {
  CompressionOptions: section('Compresses replies that the service did not.', compressionOptions),
};
const globalOptions = { CompressionOptions: groupOf(routeOptions.CompressionOptions) };

type Encoding = 'br' | 'gzip';

const TEXTUAL = /^text\/|^application\/(json|x-ndjson|xml|javascript|wasm|yaml)$|\+(json|xml)$/;
/** Each takes up to a megabyte. Past this many, replies go out as they are. */
const MOST_AT_ONCE = 128;
const BROTLI = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 17 };

export const compression: Policy = {
  name: 'compression',
  routeOptions,
  globalOptions,
  facesCaller: true,
  prepare: (gateway) => (route) => {
    const options = route.merged('CompressionOptions', compressionOptions);
    if (!options?.Enabled) return undefined;
    const { Encodings, MinimumSize, MimeTypes } = options;
    const types = MimeTypes?.map((type) => type.trim().toLowerCase());
    const load = gateway.resources.keep(['compression'], () => ({ atOnce: 0 }));

    function isWorthIt({ status, headers, body, length, failure }: Reply): boolean {
      if (
        failure !== undefined ||
        status < 200 ||
        status === 204 ||
        status === 206 ||
        status === 304 ||
        headers.has('content-encoding')
      )
        return false;
      if (
        (length ?? (Buffer.isBuffer(body) ? body.length : Infinity)) < MinimumSize ||
        /\bno-transform\b/i.test(headers.get('cache-control') ?? '')
      )
        return false;
      const type = headers.get('content-type')?.split(';')[0]?.trim().toLowerCase() ?? '';
      // An event stream would hold a compressor for hours.
      if (type === 'text/event-stream') return false;
      return types === undefined
        ? TEXTUAL.test(type)
        : types.includes(type) || types.includes(type.replace(/\/.*/, '/*'));
    }

    return {
      run: (exchange, next) =>
        andThen(next(exchange), (reply) => {
          if (!isWorthIt(reply)) return reply;
          const { method, headers } = exchange.request;
          addVary(reply.headers, 'Accept-Encoding');
          const encoding = encodingFor(headers.get('accept-encoding') ?? '', Encodings);
          if (encoding === undefined || method === 'HEAD' || load.atOnce >= MOST_AT_ONCE) return reply;
          load.atOnce++;
          exchange.onEnd(() => load.atOnce--);
          return compress(reply, encoding);
        }),
      describe: () => `Compresses replies of ${MinimumSize} bytes or more, with ${joinWords(Encodings, 'or')}.`,
    };
  },
};

/** The one that the caller rates highest; of equals, the first on offer. */
function encodingFor(accepted: string, offered: readonly Encoding[]): Encoding | undefined {
  const ratings = new Map(
    tokensIn(accepted).map((entry) => [entry.split(';')[0]?.trim(), Number(/;\s*q=(.*)/.exec(entry)?.[1] ?? 1) || 0]),
  );
  const ratingOf = (encoding: Encoding): number => ratings.get(encoding) ?? ratings.get('*') ?? 0;
  return offered.filter((encoding) => ratingOf(encoding) > 0).sort((a, b) => ratingOf(b) - ratingOf(a))[0];
}

async function compress(reply: Reply, encoding: Encoding): Promise<Reply> {
  const { headers, body } = reply;
  headers.add('Content-Encoding', encoding);
  headers.edit('etag', (tag) => (tag.startsWith('W/') ? tag : `W/${tag}`));
  headers.removeWhere((key) => key === 'accept-ranges' || DIGEST_HEADER.test(key));
  if (Buffer.isBuffer(body)) {
    reply.body = await (encoding === 'br'
      ? promisify(brotliCompress)(body, { params: BROTLI })
      : promisify(gzip)(body));
    reply.length = reply.body.length;
    return reply;
  }
  // Flushed after each piece, so that a stream still arrives as it is sent.
  const compressor =
    encoding === 'br'
      ? createBrotliCompress({ params: BROTLI, flush: constants.BROTLI_OPERATION_FLUSH })
      : createGzip({ flush: constants.Z_SYNC_FLUSH });
  reply.body = pipeline(body, compressor, () => {});
  reply.length = undefined;
  return reply;
}
