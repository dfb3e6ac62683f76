import type { Fields, Values } from '../config/options/option.ts';
import { resolve } from '../config/options/option.ts';
import { delivering, policies } from '../policies/policies.ts';
import type { GatewayContext, Group, Policy, RouteContext } from './policy.ts';
import type { NamedStep, Route, RouteOutline } from './route.ts';
import { chain } from './step.ts';

interface Compiler {
  readonly policy: Policy;
  readonly stepFor: ReturnType<NonNullable<Policy['prepare']>>;
}

/** Gives outlines their steps, by asking each policy in turn. */
export class RouteBuilder {
  private readonly compilers: readonly Compiler[];
  private readonly gateway: GatewayContext;
  private readonly global: object | undefined;

  constructor(gateway: GatewayContext, global: object | undefined) {
    this.gateway = gateway;
    this.global = global;
    this.compilers = policies.flatMap((policy) => (policy.prepare ? { policy, stepFor: policy.prepare(gateway) } : []));
  }

  /** `own` is what the route itself says. Without `applies`, every policy is asked. */
  stepsOf(
    outline: RouteOutline,
    own: object,
    { isSound = true, applies }: { isSound?: boolean; applies?: (policy: Policy) => boolean | undefined },
  ): NamedStep[] {
    const route = this.contextOf(outline, own, isSound);
    this.gateway.plugins.prepareFor(route);
    const steps: NamedStep[] = [];
    for (const { policy, stepFor } of this.compilers) {
      const step = applies === undefined || applies(policy) ? stepFor(route, steps) : undefined;
      const { name, screens, facesCaller } = policy;
      if (step !== undefined)
        steps.push({ policy: name, screens, facesCaller, delivers: delivering.includes(policy), ...step });
    }
    return steps;
  }

  private contextOf(outline: RouteOutline, own: object, isSound: boolean): RouteContext {
    const { global } = this;
    const { report } = this.gateway;
    const within: RouteContext['within'] = (group) =>
      !group?.RouteKeys?.length ||
      outline.isInEveryGroup ||
      (outline.key !== undefined && group.RouteKeys.includes(outline.key))
        ? group
        : undefined;
    return {
      within,
      // Not first: that would give each route a shape of its own in V8.
      ...outline,
      isSound,
      own: <Declared extends Fields>() => own as Values<Declared>,
      inherited: (fields) => resolve(fields, [own, global] as Values<typeof fields>[], report),
      merged(key, fields) {
        const sectionIn = (values: object | undefined): Group | undefined =>
          (values as Record<string, Group> | undefined)?.[key];
        const layers = [sectionIn(own), within(sectionIn(global))];
        return (layers[0] ?? layers[1]) && resolve(fields, layers as Values<typeof fields>[], report);
      },
    };
  }
}

export function routeFrom(
  outline: RouteOutline,
  steps: readonly NamedStep[],
  place: Route['place'],
  isAggregate = false,
): Route {
  // Spelt out, since a spread would give each route a shape of its own in V8.
  const { name, key, rule, target, method, serviceName, hosts, watch, isInEveryGroup } = outline;
  return {
    name,
    key,
    rule,
    target,
    method,
    serviceName,
    hosts,
    watch,
    isInEveryGroup,
    steps: [...steps],
    handle: chain(steps),
    isAggregate,
    place,
  };
}
