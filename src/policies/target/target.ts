import { map } from '../../config/options/containers.ts';
import { flag, text } from '../../config/options/scalars.ts';
import { destinationOptions } from '../../gateway/options.ts';
import type { Policy } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';
import { quote } from '../../text.ts';
import { claimOptions } from '../claims/options.ts';

export const targetOptions = {
  AddQueriesToDownstream: map(text("Sets query parameters to fixed values, in place of the caller's.")),
  StrictPaths: flag(
    'Refuse with 400 a path that holds `//`, `;`, a backslash, `%2F` or `%5C`. For services that decode or tidy a path before they route it.',
    { default: false },
  ),
};

const AMBIGUOUS = /\/\/|;|%2f|%5c/i;

/** Builds the method and URL that the service gets. */
export const target: Policy = {
  name: 'target',
  routeOptions: targetOptions,
  globalOptions: targetOptions,
  prepare(gateway) {
    const { report } = gateway;
    const global = gateway.global(targetOptions);

    return (route) => {
      const { target: template, method } = route;
      const own = route.own(targetOptions);
      const isStrict = own.StrictPaths ?? global.StrictPaths;
      const { ChangeDownstreamPathTemplate: fromClaims = {}, AddQueriesToRequest = {} } = route.own(claimOptions);
      for (const name of template.unfilled) {
        if (name in fromClaims) continue;
        const cause = `{${name}} has no value, so the service gets it as written: UpstreamPathTemplate ${quote(route.rule.template.text)} does not capture it.`;
        const otherCase = route.rule.template.placeholders.find(
          (other) => other.name.toLowerCase() === name.toLowerCase(),
        );
        const remedy =
          otherCase === undefined
            ? `Add {${name}} to UpstreamPathTemplate, or remove it here.`
            : `Letter case counts: did you mean {${otherCase.name}}?`;
        report.warn(
          'PLACEHOLDER_UNDEFINED',
          report.at(route.own(destinationOptions), 'DownstreamPathTemplate'),
          cause,
          remedy,
        );
      }

      const byName = new Map<string, [string, string]>();
      for (const entry of [global, own].flatMap((written) => Object.entries(written.AddQueriesToDownstream ?? {})))
        byName.set(entry[0].toLowerCase(), entry);
      for (const name of Object.keys(AddQueriesToRequest)) byName.delete(name.toLowerCase());
      const fixed = [...byName.values()];

      return {
        run(exchange, next) {
          const { request, outgoing } = exchange;
          if (isStrict && AMBIGUOUS.test(request.path))
            return refuse('PATH_REFUSED', 'StrictPaths refuses //, ; and escaped slashes');
          if (fixed.length > 0) outgoing.parameters = [...fixed, ...(outgoing.parameters ?? [])];
          const built = template.build(request, exchange.values, outgoing);
          if (built === undefined) return refuse('PATH_REFUSED', 'a captured value would put . or .. into the path');
          outgoing.target = built;
          if (method !== undefined && !exchange.isPreflight && request.protocol !== 'websocket')
            outgoing.method = method;
          return next(exchange);
        },
        describe: () => `Fills in ${template.syntax.text}${method === undefined ? '' : `, as ${method}`}.`,
      };
    };
  },
};
