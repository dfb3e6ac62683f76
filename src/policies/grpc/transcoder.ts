import { namedPath } from '../../config/named-file.ts';
import { nearest } from '../../config/options/nearest.ts';
import type { Resolved } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import { bodyOf, decompress, readWhole, textIn, upTo } from '../../gateway/bodies.ts';
import type { Exchange } from '../../gateway/exchange.ts';
import type { Failure } from '../../gateway/failure.ts';
import { FailureError } from '../../gateway/failure.ts';
import { destinationOptions, matchOptions } from '../../gateway/options.ts';
import type { GatewayContext, RouteContext } from '../../gateway/policy.ts';
import type { Reply } from '../../gateway/reply.ts';
import { refuse, refuseAfter } from '../../gateway/reply.ts';
import type { Next, Step } from '../../gateway/step.ts';
import { isObject, parseKeepingDigits } from '../../json.ts';
import { placeholdersIn } from '../../routing/template-syntax.ts';
import { parameterName } from '../../routing/url-text.ts';
import { joinWords, messageOf, quote, quoteAll } from '../../text.ts';
import { claimOptions } from '../claims/options.ts';
import { targetOptions } from '../target/target.ts';
import type { Binder, Binding, Bound } from './bindings.ts';
import { binderByAnnotations, unescaped } from './bindings.ts';
import type { FieldPath, Json } from './fields.ts';
import { encodeMessage, fieldPathIn, jsonOfTexts, put } from './fields.ts';
import { asGrpcCall, frame } from './frames.ts';
import { jsonReplyTo } from './json-reply.ts';
import type { grpcOptions } from './options.ts';
import type { RpcMethod } from './schema.ts';
import { readMethods } from './schema.ts';

type Options = Resolved<typeof grpcOptions>;

const NOT_METADATA = /^(content-.*|accept(-encoding)?|grpc-(accept-)?encoding|range|if-.*)$/;

/** Turns JSON requests into gRPC calls. */
export function transcoder(options: Options, route: RouteContext, gateway: GatewayContext): Step | undefined {
  const bind = binderFor(options, route, gateway);
  if (bind === undefined) return undefined;
  const { MaxMessageSize: largest } = options;
  const tooLarge: Failure = { code: 'BODY_TOO_LARGE', cause: `the body is over MaxMessageSize, ${largest} bytes` };
  const fromTemplate = parametersSetBy(route);

  async function readBody({ outgoing, note }: Exchange): Promise<unknown> {
    if (outgoing.body === undefined || note !== undefined) return undefined;
    const sent = await readWhole(outgoing.body.open(), upTo(largest, tooLarge));
    // If this host refuses the connection, the next needs it again.
    outgoing.body = bodyOf(sent);
    const bytes = await decompress(sent, outgoing.headers.get('content-encoding'), largest, {
      tooLarge,
      invalid: 'REQUEST_INVALID',
    });
    try {
      return bytes.length === 0 ? undefined : parseKeepingDigits(textIn(bytes, outgoing.headers.get('content-type')));
    } catch {
      throw new FailureError('MESSAGE_INVALID', 'The body is not JSON.');
    }
  }

  /** Later sources win: the body, the caller's query, the path, and what the route itself sets, such as claims. */
  async function messageFor(exchange: Exchange, { binding, values }: Bound): Promise<unknown> {
    const { outgoing } = exchange;
    const body = binding.body && (await readBody(exchange));
    const json = binding.body?.length === 0 && body !== undefined ? body : {};
    if (!isObject(json)) return json;
    if (body !== undefined && binding.body?.length) put(json, binding.body, body);

    const query = new URLSearchParams(
      outgoing.target.slice(outgoing.target.indexOf('?') + 1 || outgoing.target.length),
    );
    const routesOwn = new Set([...fromTemplate, ...(outgoing.parameters ?? []).map(([name]) => name)]);
    const fill = (name: string, texts: readonly string[]): void => {
      const path = fieldPathIn(binding.method.input, name);
      if (path !== undefined) putTexts(json, path, texts);
    };
    const names = [...new Set(query.keys())];
    for (const name of binding.takesQuery ? names : []) if (!routesOwn.has(name)) fill(name, query.getAll(name));
    for (const [path, text] of values) putTexts(json, path, [text]);
    for (const name of names) if (routesOwn.has(name)) fill(name, query.getAll(name));
    return json;
  }

  async function run(exchange: Exchange, next: Next): Promise<Reply> {
    // It has passed no token check, so it must call nothing.
    const bound = exchange.isPreflight ? undefined : bind?.(exchange);
    if (bound === undefined) return refuse('ROUTE_NOT_FOUND', 'no gRPC method is bound to this method and path');
    const { method } = bound.binding;
    const json = await messageFor(exchange, bound);
    const message = frame(encodeMessage(method.input, json));
    exchange.note?.(`Without its body, the message is ${JSON.stringify(json)}.`);

    const wantsEvents = /\btext\/event-stream\b/i.test(exchange.request.headers.get('accept') ?? '');
    const call = exchange.note === undefined ? exchange.branch() : exchange;
    call.outgoing.headers.removeWhere((key) => NOT_METADATA.test(key));
    asGrpcCall(call.outgoing, 'application/grpc', gateway.clock.now());
    Object.assign(call.outgoing, { target: `/${method.name}`, body: { ...bodyOf(message), length: undefined } });
    const reply = await next(call);
    exchange.outgoing.timeout = call.outgoing.timeout;
    if (reply.failure !== undefined || exchange.note !== undefined) return reply;
    return jsonReplyTo(reply, bound.binding, {
      largest,
      wantsEvents,
      timeout: call.outgoing.timeout ?? 0,
      clock: gateway.clock,
    });
  }

  return {
    run: (exchange, next) => run(exchange, next).catch(refuseAfter),
    describe: () => `Turns JSON into a call of ${options.Method ?? 'the method whose annotation matches'}.`,
  };
}

function parametersSetBy({ target }: RouteContext): string[] {
  const literal = (target.syntax.query ?? []).map((piece) => (typeof piece === 'string' ? piece : '')).join('');
  return literal.split('&').map(parameterName).filter(Boolean);
}

function putTexts(json: Json, path: FieldPath, texts: readonly string[]): void {
  put(json, path, jsonOfTexts(path.at(-1) as FieldPath[number], texts));
}

function binderFor(options: Options, route: RouteContext, gateway: GatewayContext): Binder | undefined {
  const { report, configuration } = gateway;
  const place = report.at(options, 'Proto');
  const pathOf = (written: string, key: string): string | undefined => namedPath(written, key, place, gateway);
  const path = pathOf(options.Proto as string, 'Proto');
  const importPaths = [...(options.ImportPaths ?? []), '.'].flatMap((entry) => pathOf(entry, 'ImportPaths') ?? []);
  if (path === undefined) return undefined;
  if (!configuration.files.has(path))
    return report.error(
      'FILE_UNREADABLE',
      place,
      'Proto: There is no such file.',
      'Give a path from the folder of this file.',
    );
  const read = gateway.once(schemasIn);
  const key = JSON.stringify([path, importPaths]);
  try {
    const methods = read.get(key) ?? readMethods(path, importPaths, configuration.files);
    read.set(key, methods);
    return options.Method === undefined
      ? binderByAnnotations(methods)
      : binderByMethod(methods, options, route, report);
  } catch (error) {
    return report.error(
      'VALUE_INVALID',
      place,
      `${quote(options.Proto as string)} cannot be used: ${messageOf(error)}.`,
    );
  }
}

function schemasIn(): Map<string, RpcMethod[]> {
  return new Map();
}

function binderByMethod(
  methods: readonly RpcMethod[],
  options: Options,
  route: RouteContext,
  report: Report,
): Binder | undefined {
  const place = report.at(options, 'Method');
  const wanted = (options.Method as string).replace(/^[/.]/, '').replace(/[./](\w+)$/, '/$1');
  const method = methods.find(({ name }) => name === wanted);
  if (method === undefined) {
    const names = methods.map(({ name }) => name);
    const meant = names.find((name) => name.endsWith(`.${wanted}`)) ?? nearest(wanted, names);
    return report.error(
      'VALUE_INVALID',
      place,
      `There is no method ${quote(wanted)}.`,
      meant === undefined ? `There is ${quoteAll(names.slice(0, 10)) || 'none'}.` : `Did you mean ${quote(meant)}?`,
    );
  }
  if (method.streamsRequests)
    return report.error(
      'VALUE_INVALID',
      place,
      `${method.name} takes a stream of messages, which one JSON body is not.`,
      'Call it over gRPC.',
    );

  const fieldFor = (name: string, at: Node | undefined): FieldPath | undefined => {
    const fields = method.input.fieldsArray.map((field) => field.jsonName ?? field.name);
    return (
      fieldPathIn(method.input, name) ??
      report.error(
        'VALUE_INVALID',
        at,
        `${method.input.fullName.slice(1)} has no field ${quote(name)}.`,
        `It has ${joinWords(fields) || 'none'}.`,
      )
    );
  };
  const own = route.own({ ...matchOptions, ...claimOptions, ...targetOptions });
  for (const set of [own.AddQueriesToRequest ?? {}, own.AddQueriesToDownstream ?? {}])
    for (const name of Object.keys(set)) fieldFor(name, report.at(set, name));
  for (const name of parametersSetBy(route))
    fieldFor(name, report.at(route.own(destinationOptions), 'DownstreamPathTemplate'));
  // Another name in the downstream query is the way to fill a field from a placeholder that is not named after it.
  const renamed = placeholdersIn(route.target.syntax.query ?? []).map(({ name }) => name);
  const slots = route.rule.template.placeholders.flatMap((slot) => {
    const path =
      renamed.includes(slot.name) || slot === route.rule.template.wholeQuery
        ? undefined
        : fieldFor(slot.name, report.at(own, 'UpstreamPathTemplate'));
    return path === undefined ? [] : { slot, path };
  });
  const fromClaims = Object.keys(own.ChangeDownstreamPathTemplate ?? {}).map(
    (name) => [name, fieldFor(name, report.at(own, 'ChangeDownstreamPathTemplate')) ?? []] as const,
  );
  const binding: Binding = {
    method,
    body: options.Body === '*' ? [] : fieldFor(options.Body, report.at(options, 'Body')),
    takesQuery: true,
    replyField: undefined,
  };

  return ({ values, outgoing }) => ({
    binding,
    values: [
      ...slots.flatMap(({ slot: { index, origin }, path }) => {
        const sent = values[index] ?? '';
        return sent === ''
          ? []
          : [
              [
                path,
                origin === 'header' ? sent : unescaped(origin === 'query' ? sent.replaceAll('+', ' ') : sent),
              ] as const,
            ];
      }),
      ...fromClaims.map(([name, path]) => [path, outgoing.placeholders?.get(name) ?? ''] as const),
    ],
  });
}
