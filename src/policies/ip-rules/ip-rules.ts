import { list, section } from '../../config/options/containers.ts';
import type { Values } from '../../config/options/option.ts';
import { flag } from '../../config/options/scalars.ts';
import type { Policy } from '../../gateway/policy.ts';
import { refuse } from '../../gateway/reply.ts';
import type { Step } from '../../gateway/step.ts';
import { AddressSet, addressRange, parseAddress } from './addresses.ts';

const fields = {
  IPAllowedList: list(
    addressRange('If set, only these may call: an address, `a/24`, `a/255.255.255.0`, `a-b` or `10.0.0.1-250`.'),
    { protects: true },
  ),
  IPBlockedList: list(addressRange('These may not call. Checked first.'), { protects: true }),
  ExcludeAllowedFromBlocked: flag('Let in an address that is on both lists.', { default: false }),
};

const options = {
  SecurityOptions: section(
    'Which addresses may call. The global lists reach the routes that have no list of their own.',
    fields,
    { protects: true },
  ),
};

export const ipRules: Policy = {
  name: 'ip-rules',
  routeOptions: options,
  globalOptions: options,
  coversOwnPaths: true,
  screens: true,
  prepare(gateway) {
    const global = stepFor(gateway.global(options).SecurityOptions);
    return (route) => stepFor(route.own(options).SecurityOptions) ?? global;
  },
};

function stepFor({
  IPAllowedList = [],
  IPBlockedList = [],
  ExcludeAllowedFromBlocked,
}: Values<typeof fields> = {}): Step | undefined {
  if (IPAllowedList.length === 0 && IPBlockedList.length === 0) return undefined;
  const allowed = new AddressSet(IPAllowedList);
  const blocked = new AddressSet(IPBlockedList);

  function objectionTo(written: string | undefined): string | undefined {
    const address = written === undefined ? undefined : parseAddress(written);
    if (address === undefined) return "the caller's address is not known";
    const isAllowed = allowed.has(address);
    if (blocked.has(address) && !(isAllowed && ExcludeAllowedFromBlocked)) return `${written} is on IPBlockedList`;
    return isAllowed || IPAllowedList.length === 0 ? undefined : `${written} is not on IPAllowedList`;
  }

  return {
    guards: 'IP rule',
    run(exchange, next) {
      const objection = objectionTo(exchange.caller.address);
      return objection === undefined ? next(exchange) : refuse('ADDRESS_REFUSED', objection);
    },
    describe: () =>
      `Checks the caller's address against ${IPAllowedList.length} allowed and ${IPBlockedList.length} blocked entries.`,
  };
}
