import type { Report } from '../config/report.ts';
import type { GatewayContext } from '../gateway/policy.ts';
import type { IdentityPlugin, IdentityUser } from '../plugin.ts';
import type { PluginContext } from '../plugins/plugins.ts';
import { supervise } from '../plugins/supervise.ts';
import { quote } from '../text.ts';
import { KNOWN_GRANTS } from './settings/client-options.ts';
import type { User } from './settings/users.ts';

type Declared = Omit<IdentityPlugin, 'grants'>;
type Name = keyof Declared;
type Input<Hook> = Hook extends (call: infer Given) => unknown ? Omit<Given, 'options' | 'log'> : never;
type Output<Hook> = Hook extends (call: never) => infer Result ? Awaited<Result> : never;
type Bound<Hook> = (input: Input<Hook>) => Promise<Output<Hook>>;
type GrantHook = NonNullable<IdentityPlugin['grants']>[string];

/** Two answers to one of these could not both hold. */
const SOLE: readonly Name[] = ['findUser', 'checkPassword', 'sendSms'];

/** What plugins add to the identity server. Each call is timed, and a failure refuses the request. */
export class Hooks {
  readonly grants = new Map<string, Bound<GrantHook>>();
  /** Changes when a plugin's file or options do. */
  readonly identity: unknown[] = [];
  private readonly byName = new Map<string, unknown[]>();

  constructor(contexts: readonly PluginContext[], report: Report) {
    for (const context of contexts) {
      const { definition, name: plugin, place, identity } = context.plugin;
      if (definition.identity === undefined) continue;
      const { grants = {}, ...hooks } = definition.identity;
      const { options } = context.viewOf(undefined);
      const bind = (name: string, run: (call: never) => unknown) => (input: object) =>
        supervise({ label: `${name} of the plugin ${quote(plugin)}`, context }, () =>
          run({ ...input, options, log: context.log } as never),
        );
      const refuse = (name: string): void =>
        report.error('PLUGIN_INVALID', place, `${name} is defined already, so the plugin ${quote(plugin)} cannot.`);
      this.identity.push(identity, options, context.timeout);
      for (const [name, run] of Object.entries(hooks)) {
        if (SOLE.includes(name as Name) && this.byName.has(name)) refuse(name);
        this.byName.set(name, [...(this.byName.get(name) ?? []), bind(name, run)]);
      }
      for (const [name, run] of Object.entries(grants)) {
        if (this.grants.has(name) || KNOWN_GRANTS.includes(name) || name === 'refresh_token')
          refuse(`The grant ${quote(name)}`);
        this.grants.set(name, bind(`the grant ${quote(name)}`, run) as Bound<GrantHook>);
      }
    }
  }

  has(name: Name): boolean {
    return this.byName.has(name);
  }

  /** In the order of `Plugins`. */
  all<Of extends Name>(name: Of): readonly Bound<NonNullable<Declared[Of]>>[] {
    return (this.byName.get(name) ?? []) as Bound<NonNullable<Declared[Of]>>[];
  }
}

const readHooks = ({ plugins, report }: GatewayContext): Hooks => new Hooks(plugins.contexts, report);

export function hooksOf(gateway: GatewayContext): Hooks {
  return gateway.once(readHooks);
}

/** A copy, so that a plugin cannot change a user that the settings hold. */
export function forPlugin({ id, username, claims, email }: User): IdentityUser {
  return { id, username, email, claims: structuredClone({ ...claims }) };
}
