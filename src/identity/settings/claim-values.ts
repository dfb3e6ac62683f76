import type { Option } from '../../config/options/option.ts';
import type { Report } from '../../config/report.ts';
import { itemsOf, member, type Node, toJson } from '../../config/source/tree.ts';
import { quote } from '../../text.ts';

/** Each claim's values, as the JSON that a token will hold. */
export type ClaimValues = Readonly<Record<string, readonly unknown[]>>;

/** What the server itself says in a token. No user or client can supply these. */
export const PROTOCOL_CLAIMS: ReadonlySet<string> = new Set([
  ...['iss', 'sub', 'aud', 'exp', 'nbf', 'iat', 'jti', 'client_id', 'scope', 'scp', 'sid', 'idp', 'amr', 'acr'],
  ...['auth_time', 'nonce', 'azp', 'at_hash', 'c_hash', 's_hash', 'cnf', 'events', 'active', '__proto__'],
]);

/** `{ "role": ["a", "b"] }`, or IdentityServer4's `[{ "Type", "Value", "ValueType" }]`. */
export function claimValues(doc: string): Option<ClaimValues> {
  return {
    doc,
    type: 'object, or list of `Type` and `Value`',
    schema: { anyOf: [{ type: 'object' }, { type: 'array', items: { type: 'object' } }] },
    read(node, { report }) {
      const claims: Record<string, unknown[]> = Object.create(null);
      const add = (type: string, values: unknown[]): void => {
        claims[type] = [...(claims[type] ?? []), ...values.filter((value) => value !== null && value !== undefined)];
      };
      for (const item of itemsOf(node)) {
        const [type, value] = [member(item, 'Type'), member(item, 'Value')];
        if (type?.kind === 'scalar' && value !== undefined)
          add(type.text, [typed(value, member(item, 'ValueType'), report)]);
        else if (item === node && item.kind === 'object') {
          for (const child of item.members.values())
            add(String(child.name), (child.kind === 'list' ? child.items : [child]).map(jsonOf));
        } else {
          const remedy = 'Write { "role": ["admin"] }, or [{ "Type": "role", "Value": "admin" }].';
          report.error('VALUE_INVALID', item, 'This is not a claim.', remedy);
        }
      }
      return claims;
    },
  };
}

/** An id too long for a double stays text, or it would become a neighbour's. */
function jsonOf(node: Node): unknown {
  return node.kind === 'scalar' && /^-?\d{16,}$/.test(node.text) ? node.text : JSON.parse(toJson(node));
}

function typed(value: Node, valueType: Node | undefined, report: Report): unknown {
  const kind =
    valueType?.kind === 'scalar' ? /(boolean|integer|double|json)(32|64)?$/i.exec(valueType.text)?.[1] : undefined;
  if (kind === undefined || value.kind !== 'scalar' || /^-?\d{16,}$/.test(value.text)) return jsonOf(value);
  try {
    return JSON.parse(kind.toLowerCase() === 'boolean' ? value.text.toLowerCase() : value.text);
  } catch {
    return report.error('VALUE_INVALID', value, `This value is not of the type ${quote(kind)}.`);
  }
}

export function asLists(claims: Readonly<Record<string, unknown>>): ClaimValues {
  return Object.fromEntries(Object.entries(claims).map(([type, value]) => [type, [value ?? []].flat()]));
}
