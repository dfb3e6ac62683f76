import { section } from '../../config/options/containers.ts';
import { groupOf } from '../../config/options/group.ts';
import { flag, InvalidValue, scalar, TEXT_SCHEMA } from '../../config/options/scalars.ts';
import { isHeaderValue, toHeaderBytes } from '../../gateway/header-list.ts';
import type { Policy } from '../../gateway/policy.ts';
import { andThen } from '../../gateway/step.ts';
import { joinWords } from '../../text.ts';

const headerValue = scalar('header value', TEXT_SCHEMA, (written) => {
  if (isHeaderValue(toHeaderBytes(written))) return toHeaderBytes(written.trim());
  throw new InvalidValue('a header cannot hold a line break or another control character.');
});

const headerOptions = {
  Enabled: flag('`true` alone turns it on with these defaults. An empty text below leaves its header out.', {
    default: true,
  }),
  ContentTypeOptions: headerValue('`X-Content-Type-Options`.', { default: 'nosniff', keepsBlank: true }),
  FrameOptions: headerValue('`X-Frame-Options`.', { default: 'DENY', keepsBlank: true }),
  ReferrerPolicy: headerValue('`Referrer-Policy`.', { default: 'no-referrer', keepsBlank: true }),
  ContentSecurityPolicy: headerValue('`Content-Security-Policy`.', { keepsBlank: true }),
  PermissionsPolicy: headerValue('`Permissions-Policy`.', { keepsBlank: true }),
  RemoveServerHeaders: flag('Drop `Server`, `X-Powered-By`, `X-AspNet-Version` and `X-AspNetMvc-Version`.', {
    default: true,
  }),
};

const routeOptions = {
  SecurityHeadersOptions: section('Adds headers that harden browsers, unless the service sent its own.', headerOptions),
};
const globalOptions = { SecurityHeadersOptions: groupOf(routeOptions.SecurityHeadersOptions) };

const SERVER_HEADER = /^(server|x-powered-by|x-aspnet(mvc)?-version)$/;

export const securityHeaders: Policy = {
  name: 'security-headers',
  routeOptions,
  globalOptions,
  facesCaller: true,
  prepare: () => (route) => {
    const options = route.merged('SecurityHeadersOptions', headerOptions);
    if (!options?.Enabled) return undefined;
    const added = Object.entries({
      'X-Content-Type-Options': options.ContentTypeOptions,
      'X-Frame-Options': options.FrameOptions,
      'Referrer-Policy': options.ReferrerPolicy,
      'Content-Security-Policy': options.ContentSecurityPolicy,
      'Permissions-Policy': options.PermissionsPolicy,
    }).flatMap(([name, value]) => (value ? { name, value, key: name.toLowerCase() } : []));

    return {
      run: (exchange, next) =>
        andThen(next(exchange), (reply) => {
          const { headers } = reply;
          if (options.RemoveServerHeaders) headers.removeWhere((key) => SERVER_HEADER.test(key));
          for (const { name, value, key } of added) if (!headers.has(key)) headers.add(name, value, key);
          return reply;
        }),
      describe: () => `Adds ${joinWords(added.map(({ name }) => name)) || 'nothing'} to the reply.`,
    };
  },
};
