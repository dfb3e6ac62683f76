import type { Operation } from './operation.ts';
import type { AdminSettings } from './options.ts';

const TEXT = { type: 'string' };
const NUMBER = { type: 'integer' };
const TIME = { type: 'string', format: 'date-time' };
const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` });
const listOf = (items: object): object => ({ type: 'array', items });
const objectOf = (properties: object, description?: string): object => ({ type: 'object', description, properties });
const json = (schema: object, type = 'application/json'): object => ({ [type]: { schema } });

const pageOf = (items: object): object => objectOf({ items: listOf(items), total: NUMBER });
const FLAG = { type: 'boolean' };
const MAYBE_TEXT = { type: ['string', 'null'] };
const SOURCE = { enum: ['settings', 'database'], description: 'What a settings file holds cannot be changed here.' };
const USER_FIELDS = {
  username: TEXT,
  email: MAYBE_TEXT,
  emailConfirmed: FLAG,
  phoneNumber: MAYBE_TEXT,
  phoneNumberConfirmed: FLAG,
  isActive: FLAG,
  requireTwoFactor: FLAG,
  roles: listOf(TEXT),
  claims: { type: 'object' },
};
const TIMING = { type: ['number', 'null'] };
const FIGURES = { requests: NUMBER, refused: NUMBER, failed: NUMBER, p50: TIMING, p95: TIMING, p99: TIMING };

const SCHEMAS = {
  Route: objectOf(
    {
      key: TEXT,
      upstreamPathTemplate: TEXT,
      upstreamHttpMethod: listOf(TEXT),
      downstreamPathTemplate: TEXT,
      downstreamScheme: TEXT,
      downstreamHostAndPorts: listOf(objectOf({ host: TEXT, port: NUMBER })),
      serviceName: TEXT,
    },
    "A route as in ocelot.json, in any letter case. These are its commonest settings; the package's schema.json has all.",
  ),
  Configuration: objectOf({
    routes: listOf(ref('Route')),
    dynamicRoutes: listOf({ type: 'object' }),
    aggregates: listOf({ type: 'object' }),
    globalConfiguration: { type: 'object' },
  }),
  Routes: listOf(objectOf({ id: TEXT, etag: TEXT, route: ref('Route') })),
  Versions: listOf(objectOf({ version: NUMBER, author: TEXT, at: TIME, isServed: { type: 'boolean' } })),
  State: objectOf({
    processes: listOf(
      objectOf({
        pid: NUMBER,
        version: NUMBER,
        requestsInFlight: NUMBER,
        redis: { enum: ['up', 'down'] },
        routes: listOf(
          objectOf({
            route: TEXT,
            service: TEXT,
            cacheRegion: TEXT,
            parts: listOf(TEXT),
            hosts: listOf(
              objectOf({
                address: TEXT,
                weight: { type: 'number' },
                version: TEXT,
                state: { enum: ['well', 'unwell', 'out of service'] },
              }),
            ),
            breaker: objectOf({ state: { enum: ['closed', 'open', 'half-open'] }, opensIn: NUMBER }),
          }),
        ),
      }),
    ),
  }),
  Audit: listOf(
    objectOf({
      id: NUMBER,
      at: TIME,
      actor: TEXT,
      address: { type: ['string', 'null'] },
      action: TEXT,
      status: NUMBER,
      detail: { type: ['string', 'null'] },
    }),
  ),
  Traffic: objectOf(
    {
      windowSeconds: NUMBER,
      windows: listOf(objectOf({ at: TIME, ...FIGURES })),
      lastMinute: objectOf(FIGURES),
      routes: listOf(objectOf({ route: TEXT, ...FIGURES })),
    },
    '`failed` counts 5xx, `refused` any other status from 400 up. Latencies are in milliseconds.',
  ),
  Refusals: listOf(
    objectOf({
      at: TIME,
      method: TEXT,
      path: TEXT,
      status: NUMBER,
      route: TEXT,
      caller: TEXT,
      address: TEXT,
      code: TEXT,
      cause: TEXT,
    }),
  ),
  Question: objectOf({ method: TEXT, url: TEXT, headers: { type: 'object' }, claims: { type: 'object' }, from: TEXT }),
  Explanation: objectOf({
    route: { type: ['object', 'null'] },
    nearMisses: listOf({ type: 'object' }),
    steps: listOf({ type: 'object' }),
    refusal: { type: ['object', 'null'] },
    forwarded: { type: ['object', 'null'] },
  }),
  Documents: listOf(
    objectOf({
      name: TEXT,
      fault: TEXT,
      operations: NUMBER,
      unexposed: listOf(objectOf({ operation: TEXT, reason: TEXT })),
    }),
  ),
  Faults: listOf(objectOf({ severity: TEXT, code: TEXT, path: TEXT, line: NUMBER, column: NUMBER, message: TEXT })),
  DryRun: objectOf({ added: listOf(TEXT), changed: listOf(TEXT), removed: listOf(TEXT), warnings: ref('Faults') }),
  UserFields: objectOf(
    { ...USER_FIELDS, password: { type: ['string', 'null'], writeOnly: true } },
    'What is left out stays as it is.',
  ),
  User: objectOf({ id: TEXT, source: SOURCE, ...USER_FIELDS, hasPassword: FLAG, lockedUntil: TIME }),
  Users: pageOf(ref('User')),
  Credentials: listOf(objectOf({ id: TEXT, kind: TEXT, label: TEXT, createdAt: TIME })),
  EntrySettings: objectOf(
    {},
    "As in the IdentityServer section; the package's schema.json has every key. Secrets that are left out stay.",
  ),
  Entry: objectOf({ name: TEXT, source: SOURCE, settings: ref('EntrySettings'), warnings: listOf(TEXT) }),
  Entries: pageOf(ref('Entry')),
  SecretFields: objectOf({ description: TEXT, expiration: TIME }),
  Secret: objectOf({ id: TEXT, secret: TEXT }, 'Only its hash is kept, so it is shown this once.'),
  Grants: pageOf(
    objectOf({
      id: TEXT,
      kind: TEXT,
      subject: TEXT,
      clientId: TEXT,
      scopes: listOf(TEXT),
      address: TEXT,
      browser: TEXT,
      createdAt: TIME,
      expiresAt: TIME,
    }),
  ),
  Events: pageOf(
    objectOf({
      id: NUMBER,
      at: TIME,
      type: TEXT,
      subject: MAYBE_TEXT,
      clientId: MAYBE_TEXT,
      address: MAYBE_TEXT,
      actor: MAYBE_TEXT,
      detail: MAYBE_TEXT,
    }),
  ),
  Problem: objectOf({ title: TEXT, status: NUMBER, detail: TEXT, code: TEXT }),
};

export function describeApi(operations: readonly Operation[], { Path, Secret }: AdminSettings): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const operation of operations)
    paths[operation.path] = {
      ...paths[operation.path],
      [operation.method.toLowerCase()]: describeOperation(operation),
    };
  const own = {
    type: 'oauth2',
    flows: { clientCredentials: { tokenUrl: `${Path}/connect/token`, scopes: { admin: 'Everything.' } } },
  };
  return {
    openapi: '3.1.0',
    info: { title: 'Margay admin API', version: '1' },
    servers: [{ url: Path }],
    security: [{ token: [] }, ...(Secret === undefined ? [] : [{ secret: ['admin'] }])],
    paths,
    components: {
      schemas: SCHEMAS,
      securitySchemes: { token: { type: 'http', scheme: 'bearer' }, secret: Secret === undefined ? undefined : own },
    },
  };
}

function describeOperation({
  path,
  name,
  summary,
  takes,
  changesRoutes,
  query = {},
  gives: [status, description, schema],
}: Operation): object {
  const problem = (text: string): object => ({
    description: text,
    content: json(ref('Problem'), 'application/problem+json'),
  });
  const parameters = [
    ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({ name, in: 'path', required: true, schema: TEXT })),
    ...Object.entries(query).map(([name, description]) => ({ name, in: 'query', description, schema: TEXT })),
  ];
  const ofChange = [
    {
      name: 'dryRun',
      in: 'query',
      description: 'Check it and say what would change, but save nothing.',
      schema: { type: 'boolean' },
    },
    { name: 'If-Match', in: 'header', description: 'The ETag that was read.', schema: TEXT },
  ];
  const usual = { description, content: schema && json(ref(schema)) };
  const repliesToChange = {
    200:
      status === 200
        ? { description, content: json({ anyOf: [ref(schema as string), ref('DryRun')] }) }
        : { description: 'A dry run.', content: json(ref('DryRun')) },
    400: { description: 'The result would have errors, and nothing was saved.', content: json(ref('Faults')) },
    409: problem('Another change came first.'),
    412: problem('If-Match names an earlier state.'),
  };
  return {
    operationId: name,
    summary,
    parameters: changesRoutes ? [...parameters, ...ofChange] : parameters,
    requestBody: takes && { required: true, content: json(ref(takes)) },
    responses: {
      [status]: usual,
      ...(changesRoutes && repliesToChange),
      default: problem('It was refused, or a store is down.'),
    },
  };
}
