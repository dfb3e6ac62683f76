import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, extname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Exchange } from './exchange.ts';
import { ownReply } from './own-reply.ts';
import type { Reply } from './reply.ts';

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};
const loaded = new Map<string, Promise<{ plain: Buffer; packed: Buffer; etag: string }>>();

export function packageFile(name: string, path: string): string {
  return join(dirname(createRequire(import.meta.url).resolve(`${name}/package.json`)), path);
}

/** `path` must never come from a request. */
export async function fileReply(path: string, { request }: Exchange, more: readonly string[] = []): Promise<Reply> {
  const loading =
    loaded.get(path) ??
    readFile(path).then(async (plain) => ({
      plain,
      packed: await promisify(gzip)(plain),
      etag: `W/"${hash('sha1', plain, 'base64url')}"`,
    }));
  loaded.set(path, loading);
  const { plain, packed, etag } = await loading;
  const isPacked = /\bgzip\b(?!;q=0(\.0*)?(,|$))/.test(request.headers.get('accept-encoding') ?? '');
  const headers = [
    'Cache-Control',
    'no-cache',
    'ETag',
    etag,
    'Vary',
    'Accept-Encoding',
    ...(isPacked ? ['Content-Encoding', 'gzip'] : []),
    ...more,
  ];
  const reply = ownReply(isPacked ? packed : plain, `${TYPES[extname(path)]}; charset=utf-8`, headers);
  return request.headers.get('if-none-match') === etag
    ? { ...reply, status: 304, body: Buffer.alloc(0), length: undefined }
    : reply;
}

/** Headers for a page that runs only its own scripts, and calls only this server and `origins`. */
export function pageHeaders(origins: readonly string[], styles = "'self'"): string[] {
  const policy = [
    "default-src 'none'",
    "script-src 'self'",
    `style-src ${styles}`,
    "img-src 'self' data: blob:",
    ["connect-src 'self'", ...new Set(origins.filter((origin) => /^(https?:\/\/)?[\w.:[\]-]+$/.test(origin)))].join(
      ' ',
    ),
    "base-uri 'self'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ];
  return ['Content-Security-Policy', policy.join('; '), 'Referrer-Policy', 'no-referrer'];
}
