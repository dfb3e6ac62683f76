import { InvalidValue, scalar } from '../../config/options/scalars.ts';
import type { Report } from '../../config/report.ts';
import { isPerConnection, isToken } from '../../gateway/header-list.ts';
import { quote } from '../../text.ts';

export const headerName = scalar('header name', { type: 'string' }, (written) => {
  const name = written.trim();
  if (isToken(name) && !isPerConnection(name.toLowerCase()) && name.toLowerCase() !== 'host') return name;
  throw new InvalidValue(`${quote(written)} is not the name of a header that can be used here.`);
});

/** Checks a map's key that names a header to write. */
export function isWritableHeader(rules: Readonly<Record<string, unknown>>, name: string, report: Report): boolean {
  const place = report.at(rules, name);
  if (!isToken(name)) report.error('VALUE_INVALID', place, `${quote(name)} is not a header name.`);
  else if (isPerConnection(name.toLowerCase())) {
    report.warn(
      'SETTING_INACTIVE',
      place,
      `${name} is not set: it describes one connection, and the gateway writes it for each.`,
      'Remove it.',
    );
  } else return true;
  return false;
}
