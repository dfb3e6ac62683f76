import { resolve } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import type { Node } from '../../config/source/tree.ts';
import { destinationOptions } from '../../gateway/options.ts';
import { nameOf, ruleOf, STAND_IN } from '../../gateway/outline.ts';
import type { GatewayContext } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';
import type { Route, RouteOutline } from '../../gateway/route.ts';
import type { Step } from '../../gateway/step.ts';
import { DownstreamTemplate } from '../../routing/downstream-template.ts';
import type { RouteTable } from '../../routing/route-table.ts';
import type { UpstreamTemplate } from '../../routing/upstream-template.ts';
import { quote, quoteAll } from '../../text.ts';
import { Gathering } from './gathering.ts';
import type { WrittenAggregate } from './options.ts';
import { joinOptions } from './options.ts';
import type { AggregatePart, ValueSource } from './part.ts';

/** An aggregate's outline, and the step that answers for it. `routes` are the sound ones. */
export function compileAggregate(
  written: WrittenAggregate,
  routes: readonly Route[],
  table: () => RouteTable<Route>,
  gateway: GatewayContext,
): { outline: RouteOutline; step: Step } | undefined {
  const { report, clock, log, plugins } = gateway;
  const rule = ruleOf(written, report);
  const keys = checkedKeys(written, gateway);
  const aggregator =
    written.Aggregator === undefined
      ? undefined
      : plugins.require('aggregators', written.Aggregator, report.at(written, 'Aggregator'));
  if (rule === undefined) return undefined;

  const followUps = followUpsOf(written, keys, report);
  const parts = keys.flatMap((key, index): AggregatePart | [] => {
    const route = routes.find((candidate) => candidate.key === key);
    if (route === undefined) return [];
    const followUp = followUps.get(key);
    const steps = route.steps.filter(({ facesCaller }) => !facesCaller);
    return {
      key,
      route,
      sources: sourcesOf(route, rule.template, followUp, report.at(written.RouteKeys ?? [], index), report),
      findValues: followUp?.JsonPath,
      admitting: steps.filter(({ delivers }) => !delivers),
      delivering: steps.filter(({ delivers }) => delivers),
    };
  });
  const aggregate = {
    parts,
    aggregator,
    table,
    clock,
    log,
    settings: resolve(joinOptions, [written, gateway.global(joinOptions)], report),
  };
  return {
    outline: {
      name: nameOf(written),
      key: undefined,
      rule: { ...rule, methods: [...new Set(['GET', ...rule.methods])] },
      target: new DownstreamTemplate(STAND_IN, rule.template),
      method: undefined,
      serviceName: undefined,
      hosts: [],
    },
    step: {
      run: (exchange) =>
        parts.length === 0
          ? refuse('ROUTE_NOT_FOUND', 'the aggregate has no RouteKeys')
          : new Gathering(aggregate, exchange).run(),
      describe: () => `Joins ${quoteAll(keys)}${aggregator === undefined ? '' : ` with ${aggregator.label}`}.`,
    },
  };
}

function checkedKeys(written: WrittenAggregate, gateway: GatewayContext): string[] {
  const { report } = gateway;
  const { RouteKeys: keys = [] } = written;
  if (keys.length === 0)
    report.warn(
      'KEY_MISSING',
      report.at(written),
      'This aggregate has no RouteKeys, so it answers 404.',
      'List the Keys of its routes.',
    );
  keys.forEach((key, index) => {
    const count = gateway.writtenRoutes(destinationOptions).filter(({ Key }) => Key === key).length;
    if (count === 1) return;
    const cause = `The aggregate ${quote(nameOf(written))} needs one route with the Key ${quote(key)}, and ${count === 0 ? 'none has' : `${count} have`} it.`;
    report.error(
      'ROUTE_KEY_UNDEFINED',
      report.at(keys, index),
      cause,
      'Give exactly one route this Key; letter case counts.',
    );
  });
  return [...new Set(keys)];
}

type FollowUp = NonNullable<WrittenAggregate['RouteKeysConfig']>[number];

function followUpsOf(
  { RouteKeysConfig = [] }: WrittenAggregate,
  keys: readonly string[],
  report: Report,
): Map<string, FollowUp> {
  const byKey = new Map<string, FollowUp>();
  for (const entry of RouteKeysConfig) {
    const { RouteKey = '', JsonPath, Parameter } = entry;
    const place = report.at(entry);
    if (keys.indexOf(RouteKey) < 1 || byKey.has(RouteKey)) {
      const cause = `This entry has no effect: ${quote(RouteKey)} ${byKey.has(RouteKey) ? 'has an earlier one' : 'is not one of the RouteKeys after the first'}.`;
      report.warn('SETTING_INACTIVE', place, cause);
    } else if (JsonPath !== undefined && Parameter !== undefined) byKey.set(RouteKey, entry);
    else if (!place?.faulty) report.error('KEY_MISSING', place, 'This entry needs a JsonPath and a Parameter.');
  }
  return byKey;
}

function sourcesOf(
  route: Route,
  given: UpstreamTemplate,
  followUp: FollowUp | undefined,
  place: Node | undefined,
  report: Report,
): (ValueSource | undefined)[] {
  const { placeholders, wholeQuery } = route.rule.template;
  if (followUp !== undefined && route.rule.template.placeholder(followUp.Parameter ?? '') === undefined) {
    const cause = `The route ${quote(route.key ?? '')} has no placeholder {${followUp.Parameter}}, so all its calls are alike.`;
    report.warn(
      'PLACEHOLDER_UNDEFINED',
      report.at(followUp, 'Parameter'),
      cause,
      'Name one of its UpstreamPathTemplate; letter case counts.',
    );
  }
  return placeholders.map((slot) => {
    const source = slot.name === followUp?.Parameter ? 'follow-up' : given.placeholder(slot.name);
    if (source !== undefined || slot === wholeQuery) return source;
    const [only] = given.placeholders;
    const lack = `The aggregate has no {${slot.name}}, which the route ${quote(route.key ?? '')} needs`;
    if (
      only !== undefined &&
      given.placeholders.length === 1 &&
      placeholders.length === 1 &&
      only !== given.wholeQuery
    ) {
      report.warn(
        'PLACEHOLDER_UNDEFINED',
        place,
        `${lack}, so it is filled from {${only.name}}.`,
        'Give the two the same name.',
      );
      return only;
    }
    if (slot.origin === 'path')
      report.warn(
        'PLACEHOLDER_UNDEFINED',
        place,
        `${lack}, so its service gets that as written.`,
        "Add it to the aggregate's UpstreamPathTemplate.",
      );
    return undefined;
  });
}
