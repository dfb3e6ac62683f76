import { list, section } from './containers.ts';
import type { Fields, Option, Values } from './option.ts';
import { text } from './scalars.ts';

const groupOptions = {
  RouteKeys: list(text('The `Key`s of the routes that these options reach. None means all routes.')),
};

/** The global form of a route's options: the same fields, and `RouteKeys`. */
export function groupOf<Declared extends Fields>(
  ofRoute: Option<Values<Declared>> & { readonly fields: Declared },
): Option<Values<Declared & typeof groupOptions>> {
  const { doc, fields, formerly, inactive, protects } = ofRoute;
  return section(doc, { ...fields, ...groupOptions }, { formerly, inactive, protects });
}
