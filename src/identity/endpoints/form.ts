import { limited } from '../../gateway/bodies.ts';
import { FAILURES, FailureError } from '../../gateway/failure.ts';
import type { Visit } from '../context.ts';
import { OAuthError } from '../errors.ts';

const LARGEST_FORM = 64 * 1024;
const LONGEST_SILENCE = 30;

/** The fields of a url-encoded or multipart body. Gives nothing for a body of another type. */
export async function readForm(
  { exchange: { request }, clock }: Pick<Visit, 'exchange' | 'clock'>,
  largest = LARGEST_FORM,
): Promise<URLSearchParams | undefined> {
  const type = request.headers.get('content-type') ?? '';
  const isMultipart = /^multipart\/form-data\s*;/i.test(type);
  if (!isMultipart && !/^application\/x-www-form-urlencoded\s*(;|$)/i.test(type)) return undefined;
  const tooLarge = (): OAuthError =>
    new OAuthError('invalid_request', `the form is over ${largest} bytes`, { status: 413 });
  if (request.body === undefined) return new URLSearchParams();
  if ((request.body.length ?? 0) > largest) throw tooLarge();

  const source = request.body.open();
  const bytes = await new Promise<Buffer>((resolve, reject) => {
    const chunks: Buffer[] = [];
    limited(source, largest, LONGEST_SILENCE, clock)
      .on('data', (chunk: Buffer) => chunks.push(chunk))
      .on('end', () => resolve(Buffer.concat(chunks)))
      .on('error', (error) => {
        const status = error instanceof FailureError ? FAILURES[error.code][0] : 400;
        reject(
          status === 413
            ? tooLarge()
            : new OAuthError('invalid_request', error.message, { status: status === 408 ? 408 : 400 }),
        );
      });
  });
  return isMultipart ? readMultipart(bytes, type) : new URLSearchParams(bytes.toString());
}

export async function readMultipart(bytes: Buffer, type: string): Promise<URLSearchParams> {
  try {
    const fields = await new Response(new Uint8Array(bytes), { headers: { 'content-type': type } }).formData();
    return new URLSearchParams([...fields].filter((field): field is [string, string] => typeof field[1] === 'string'));
  } catch {
    throw new OAuthError('invalid_request', 'the multipart body is malformed');
  }
}
