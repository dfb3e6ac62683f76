import type { Exchange } from '../gateway/exchange.ts';
import { onlyRead, ownReply } from '../gateway/own-reply.ts';
import { publicAddress } from '../gateway/public-address.ts';
import { fileReply, packageFile, pageHeaders } from '../gateway/static-files.ts';
import type { Outcome } from '../gateway/step.ts';
import { authorityOf, ownAuthority } from '../policies/authenticate/authorities.ts';
import type { AdminSite } from './operation.ts';

const FILES: Readonly<Record<string, string>> = {
  'console.js': 'dist/console.js',
  'console.css': 'pages/console.css',
  'base.css': 'pages/base.css',
  'icon.svg': 'pages/icon.svg',
};

/** The console's page and files. They hold no data, so they need no token. Gives nothing for another path. */
export function consoleAt(
  path: string,
  exchange: Exchange,
  { settings, context, running }: AdminSite,
): Outcome | undefined {
  if (!settings.Console || onlyRead(exchange) !== undefined) return undefined;
  const isAtRoot = path === '/' || (path === '/console' && !exchange.request.path.endsWith('/'));
  if (isAtRoot) {
    const folder = exchange.request.path.endsWith('/') || path !== '/' ? '' : `${settings.Path.split('/').at(-1)}/`;
    return { ...ownReply('', 'text/plain', ['Location', `${folder}console/`]), status: 302 };
  }
  const file = FILES[/^\/console\/(\w+\.\w+)$/.exec(path)?.[1] ?? ''];
  if (file !== undefined) return fileReply(packageFile('margay', file), exchange);
  if (path !== '/console' && path !== '/console/sign-in.json') return undefined;

  const { ConsoleClientId: clientId, Scope: scope, Secret, Scheme, Urls } = settings;
  const origin = Urls === undefined ? publicAddress(exchange, '') : (running.urls[0] ?? '');
  const authority =
    clientId &&
    (Scheme === undefined
      ? Secret === undefined
        ? ownAuthority(context, origin)
        : undefined
      : authorityOf(context, Scheme, origin));
  if (path === '/console')
    return fileReply(
      packageFile('margay', 'pages/console.html'),
      exchange,
      pageHeaders(authority ? [new URL(authority).origin] : []),
    );
  return ownReply(
    JSON.stringify({ takesSecret: Secret !== undefined, provider: authority && { authority, clientId, scope } }),
    'application/json',
  );
}
