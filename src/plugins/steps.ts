import type { Exchange } from '../gateway/exchange.ts';
import type { GatewayContext, Policy } from '../gateway/policy.ts';
import type { Reply } from '../gateway/reply.ts';
import { refuse, refuseAfter } from '../gateway/reply.ts';
import type { Outcome, Step } from '../gateway/step.ts';
import type { Handler, Phase, PluginReply } from '../plugin.ts';
import { joinWords, quote } from '../text.ts';
import { callFor } from './call.ts';
import { ReplyView } from './messages.ts';
import { globalOptions, pluginSections, routeOptions } from './options.ts';
import type { Extension, ExtensionOf, Kind } from './plugins.ts';
import { supervise } from './supervise.ts';

type HandlerExtension = Extension<Handler<Readonly<Record<string, unknown>>>>;

const NOT_RUN = 'It is not run here, since it may use the network.';

/** The plugins' steps at one phase. */
export function phase(name: Phase): Policy {
  return {
    name: 'plugin',
    facesCaller: name === 'start',
    screens: name === 'beforeAuthentication' || name === 'beforeAuthorization',
    prepare(gateway) {
      const extensions = gateway.plugins.contexts.flatMap((context) => {
        const run = context.plugin.definition.steps?.[name];
        return run === undefined
          ? []
          : { label: `the ${name} step of the plugin ${quote(context.plugin.name)}`, run, context };
      });
      const step = handlerStep(extensions, name === 'start' || name === 'beforeAuthentication');
      return () => step;
    },
  };
}

export const handlers: Policy = {
  name: 'handlers',
  routeOptions,
  globalOptions,
  sections: pluginSections,
  prepare(gateway) {
    const global = named(gateway, 'handlers', gateway.global(globalOptions).DelegatingHandlers);
    return (route) =>
      handlerStep(
        [...new Set([...global, ...named(gateway, 'handlers', route.own(routeOptions).DelegatingHandlers)])],
        false,
      );
  },
};

export const authorizers: Policy = {
  name: 'authorizers',
  prepare(gateway) {
    const global = named(gateway, 'authorizers', gateway.global(globalOptions).Authorizers);
    return (route) => {
      const all = [...new Set([...global, ...named(gateway, 'authorizers', route.own(routeOptions).Authorizers)])];
      if (all.length === 0) return undefined;

      async function refusalOf(exchange: Exchange): Promise<Reply | undefined> {
        for (const extension of all) {
          const verdict = await supervise(extension, (allowance) =>
            extension.run(callFor(exchange, extension.context, allowance)),
          );
          if (verdict !== true) return refuse('ACCESS_REFUSED', `${extension.label} does not allow it`);
        }
        return undefined;
      }
      return {
        guards: 'authorizer',
        run(exchange, next) {
          exchange.note?.(NOT_RUN);
          if (exchange.isPreflight || exchange.note !== undefined) return next(exchange);
          return refusalOf(exchange).then((refusal) => refusal ?? next(exchange), refuseAfter);
        },
        describe: () => `Asks ${joinWords(all.map(({ label }) => label))}.`,
      };
    };
  },
};

function named<Of extends Kind>(
  { plugins, report }: GatewayContext,
  kind: Of,
  names: readonly string[] = [],
): ExtensionOf<Of>[] {
  return names.flatMap((name, index) =>
    name.trim() === '' ? [] : (plugins.require(kind, name, report.at(names, index)) ?? []),
  );
}

function handlerStep(extensions: readonly HandlerExtension[], isEarly: boolean): Step | undefined {
  if (extensions.length === 0) return undefined;
  return {
    run(exchange, next) {
      exchange.note?.(NOT_RUN);
      const from = (index: number): Outcome => {
        const extension = extensions[index];
        return extension === undefined || exchange.note !== undefined
          ? next(exchange)
          : runHandler(extension, exchange, () => from(index + 1), isEarly);
      };
      return from(0);
    },
    describe: () => `Runs ${joinWords(extensions.map(({ label }) => label))}.`,
  };
}

function runHandler(
  extension: HandlerExtension,
  exchange: Exchange,
  proceed: () => Outcome,
  isEarly: boolean,
): Promise<Reply> {
  const { context } = extension;
  return supervise(extension, async (allowance) => {
    let isSpent = false;
    async function next(): Promise<PluginReply> {
      // Once the request has been failed, a late call must not reach the service.
      if (allowance.isOver || exchange.ended)
        return new ReplyView(refuse('CLIENT_CLOSED', 'the request is over'), context);
      if (isSpent) throw new Error('next() can be called again only if the request body was read first');
      const { body } = exchange.outgoing;
      isSpent = body !== undefined && body.length !== 0 && !body.replayable;
      return new ReplyView(await allowance.excusing(proceed).catch(refuseAfter), context);
    }
    return ReplyView.unwrap(await extension.run(callFor(exchange, context, allowance, isEarly), next), context);
  }).catch(refuseAfter);
}
