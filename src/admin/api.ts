import { STATUS_CODES } from 'node:http';
import type { Clock } from '../clock.ts';
import { limited, readWhole } from '../gateway/bodies.ts';
import type { Exchange } from '../gateway/exchange.ts';
import { FAILURES, FailureError } from '../gateway/failure.ts';
import type { Gateway } from '../gateway/gateway.ts';
import { HeaderList } from '../gateway/header-list.ts';
import type { Reply } from '../gateway/reply.ts';
import { refuse, replyOf } from '../gateway/reply.ts';
import { Refusal } from '../identity/management/refusal.ts';
import { challenged } from '../policies/authenticate/scheme.ts';
import { AddressSet, parseAddress } from '../policies/ip-rules/addresses.ts';
import { StorageUnavailable } from '../storage/database.ts';
import { quote } from '../text.ts';
import { admit } from './access.ts';
import { audit } from './audit.ts';
import { consoleAt } from './console.ts';
import { entryOperations } from './identity/entries.ts';
import { grantOperations } from './identity/grants.ts';
import { userOperations } from './identity/users.ts';
import { describeApi } from './openapi.ts';
import type { AdminAnswer, AdminSite, Operation } from './operation.ts';
import { AdminError } from './operation.ts';
import { configurationOperations } from './operations/configuration.ts';
import { insightOperations } from './operations/insight.ts';
import { routeOperations } from './operations/routes.ts';
import { runtimeOperations } from './operations/runtime.ts';
import { OWN_CLIENT, OwnTokens } from './own-tokens.ts';

const LARGEST_BODY = 32 * 1024 * 1024;
const LONGEST_SILENCE = 30;

export const OPERATIONS: readonly Operation[] = [
  ...configurationOperations,
  ...routeOperations,
  ...runtimeOperations,
  ...insightOperations,
  ...userOperations,
  ...entryOperations,
  ...grantOperations,
  {
    method: 'GET',
    path: '/openapi.json',
    name: 'describeApi',
    summary: 'This document.',
    gives: [200, 'An OpenAPI document.'],
    run: ({ settings }) => ({ json: describeApi(OPERATIONS, settings) }),
  },
];

export class AdminApi {
  private readonly site: AdminSite;
  private readonly ownTokens: OwnTokens | undefined;
  private readonly addresses: AddressSet | undefined;

  constructor(site: AdminSite) {
    const { Secret, AllowedAddresses } = site.settings;
    this.site = site;
    this.ownTokens = Secret === undefined ? undefined : new OwnTokens(Secret, site);
    this.addresses = AllowedAddresses && new AddressSet(AllowedAddresses);
  }

  async answer(exchange: Exchange): Promise<Reply> {
    const { site, ownTokens, addresses } = this;
    const { request, caller } = exchange;
    const gateway = site.running.gateway as Gateway;
    const address = parseAddress(caller.address ?? '');
    if (addresses !== undefined && (address === undefined || !addresses.has(address)))
      return refuse('ADDRESS_REFUSED', 'Administration.AllowedAddresses does not list it');
    const { keeper } = gateway;
    if (keeper === undefined) return refuse('STORE_UNAVAILABLE', 'the store of the routes is not open');
    const path = `/${exchange.values[0] ?? ''}`.replace(/(.)\/$/, '$1');
    const page = consoleAt(path, exchange, site);
    if (page !== undefined) return page;
    const body = (largest = LARGEST_BODY): Promise<string> => textOf(exchange, largest, gateway.clock);
    const audited = async (actor: string, work: () => AdminAnswer | Promise<AdminAnswer>): Promise<Reply> => {
      const answer = await Promise.resolve().then(work).catch(answerAfter);
      const { status = 200, detail } = answer;
      const isDryRun = path === '/configuration' && request.query === 'dryRun=true';
      const onlyReads =
        request.method === 'GET' ||
        isDryRun ||
        OPERATIONS.some((operation) => operation.onlyReads && operation.path === path);
      if ((!onlyReads && status !== 429) || status === 403)
        await audit(gateway, keeper, {
          actor,
          address: caller.address,
          action: `${request.method} ${path}`,
          status,
          detail,
        });
      return answerReply(answer);
    };

    const open = ownTokens?.endpointAt(request.method, path.toLowerCase());
    if (open !== undefined) return audited(OWN_CLIENT, () => open(exchange, body));
    const admitted = await admit(exchange, site, ownTokens);
    if ('code' in admitted) return challenged(admitted);
    const { actor, lack } = admitted;
    return audited(actor, () => {
      if (lack !== undefined) throw new AdminError(403, lack);
      const matches = OPERATIONS.flatMap((operation) => {
        const values = valuesIn(path, operation.path);
        return values === undefined ? [] : { operation, values };
      });
      const match = matches.find(({ operation }) => operation.method === request.method);
      if (matches.length === 0) throw new AdminError(404, 'The admin API has no such path; openapi.json lists them.');
      if (match === undefined) {
        const Allow = matches.map(({ operation }) => operation.method).join(', ');
        return { ...answerAfter(new AdminError(405, `This path takes ${Allow}.`)), headers: { Allow } };
      }
      const { operation, values } = match;
      const query = new URLSearchParams(request.query);
      // A misspelt dryRun must not make the change.
      const known = [...Object.keys(operation.query ?? {}), ...(operation.changesRoutes ? ['dryRun'] : [])];
      const unknown = [...query.keys()].find((name) => !known.includes(name));
      if (unknown !== undefined && request.method !== 'GET')
        throw new AdminError(400, `This call takes no parameter ${quote(unknown)}.`);
      return operation.run({ gateway, keeper, settings: site.settings, exchange, values, query, actor, body });
    });
  }
}

function valuesIn(path: string, template: string): Record<string, string> | undefined {
  const steps = path.split('/');
  const wanted = template.split('/');
  if (
    steps.length !== wanted.length ||
    !wanted.every((step, index) => step.startsWith('{') || step === steps[index]?.toLowerCase())
  )
    return undefined;
  try {
    return Object.fromEntries(
      wanted.flatMap((step, index) =>
        step.startsWith('{') ? [[step.slice(1, -1), decodeURIComponent(steps[index] as string)]] : [],
      ),
    );
  } catch {
    throw new AdminError(400, 'An escape in the path is malformed.');
  }
}

async function textOf({ request }: Exchange, largest: number, clock: Clock): Promise<string> {
  if (request.body === undefined) return '';
  if ((request.body.length ?? 0) > largest) throw new AdminError(413, `The body is over ${largest} bytes.`);
  const bytes = await readWhole(limited(request.body.open(), largest, LONGEST_SILENCE, clock), () => {});
  return bytes.toString().replace(/^\ufeff/, '');
}

function answerAfter(error: unknown): AdminAnswer {
  if (error instanceof FailureError)
    return answerAfter(new AdminError(FAILURES[error.code][0], FAILURES[error.code][1]));
  if (error instanceof Refusal) return answerAfter(new AdminError(error.status, error.message));
  if (error instanceof StorageUnavailable) return answerAfter(new AdminError(503, 'The database cannot be reached.'));
  if (!(error instanceof AdminError)) throw error;
  const { status, message: detail } = error;
  return {
    status,
    detail,
    json: error.json ?? { type: 'about:blank', title: STATUS_CODES[status], status, detail, code: 'ADMIN_REFUSED' },
  };
}

function answerReply({ status = 200, json = '', headers: more = {}, detail = '' }: AdminAnswer): Reply {
  const body = Buffer.from(typeof json === 'string' ? json : JSON.stringify(json));
  const headers = new HeaderList([
    'Cache-Control',
    'no-store',
    'X-Content-Type-Options',
    'nosniff',
    ...Object.entries(more).flat(),
  ]);
  const isProblem = status >= 400 && typeof json === 'object' && 'title' in json;
  if (body.length > 0)
    headers.add('Content-Type', isProblem ? 'application/problem+json' : 'application/json; charset=utf-8');
  const failure = status >= 400 ? ({ code: 'ADMIN_REFUSED', cause: detail } as const) : undefined;
  return replyOf(status, headers, body, failure);
}
