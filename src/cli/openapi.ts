import { writeFile } from 'node:fs/promises';
import { systemClock } from '../clock.ts';
import { compile } from '../gateway/compile.ts';
import { configuredAddress } from '../gateway/public-address.ts';
import { docsIn } from '../openapi/docs.ts';
import type { Edition } from '../openapi/library.ts';
import { docsGlobalOptions } from '../openapi/options.ts';
import { MERGED } from '../openapi/sources.ts';
import { silentLog } from '../telemetry/log.ts';
import { messageOf, printable, quoteAll } from '../text.ts';
import { inputFrom, requireSound, UsageError } from './common.ts';

interface OpenApiOptions {
  readonly config?: readonly string[];
  readonly output?: string;
  readonly server?: string;
  readonly env?: string;
}

export async function openapi(
  key: string | undefined,
  version: string | undefined,
  options: OpenApiOptions,
): Promise<void> {
  const { context, urls } = requireSound(
    compile(inputFrom(options.config, options.env), { clock: systemClock, log: silentLog }),
  );
  const library = await context.once(docsIn).load?.();
  if (library === undefined) throw new UsageError('no document is listed. Add SwaggerEndPoints.');
  const source =
    key === undefined
      ? MERGED
      : library.sources.findLast(
          (candidate) => candidate.key === key && (version ?? candidate.version) === candidate.version,
        );
  if (source === undefined)
    throw new UsageError(
      `there is no such document. There is ${quoteAll(library.sources.map((other) => `${other.key} ${other.version}`))}.`,
    );
  const server =
    options.server ??
    context.global(docsGlobalOptions).SwaggerOptions?.ServerUrl ??
    (configuredAddress(context) || (urls.split(';')[0] as string));
  if (!/^https?:\/\/[^/]/.test(server)) throw new UsageError('--server must be an http or https address.');

  // The timers of what follows would let the process end.
  const hold = setInterval(() => {}, 60_000);
  try {
    await context.resources.onlyReady();
    const edition = (await library.edition(source.version, source.key, server.replace(/\/$/, ''))) as Edition;
    const reviewed = key === undefined ? await library.review() : [{ ...edition, name: key }];
    for (const { name, unexposed } of reviewed)
      for (const { operation, reason } of unexposed)
        process.stderr.write(`${printable(`${name}: ${operation} is left out: ${reason}.`)}\n`);
    // A generated client must not silently lack a service.
    const faults = reviewed.flatMap(({ name, fault }) =>
      fault === undefined ? [] : `${name} cannot be shown: ${fault}.`,
    );
    if (faults.length > 0) throw new UsageError(faults.join(' '));
    const document = JSON.parse(edition.text as string);
    const text = /\.ya?ml$/i.test(options.output ?? '')
      ? (await import('yaml')).stringify(document, { compat: 'yaml-1.1' })
      : `${JSON.stringify(document, null, 2)}\n`;
    if (options.output === undefined) process.stdout.write(text);
    else
      await writeFile(options.output, text).catch((error) =>
        Promise.reject(new UsageError(`${options.output} cannot be written: ${messageOf(error)}.`)),
      );
  } finally {
    clearInterval(hold);
    context.resources.stop();
  }
}
