import { InvalidValue, scalar } from '../config/options/scalars.ts';
import { quote } from '../text.ts';
import { ADDRESS_FORMS, parseListenAddress } from './listeners/address.ts';

export const ownPath = scalar('path', { type: 'string' }, (written) => {
  if (/^(\/[\w~-][\w.~-]*)+\/?$/.test(written)) return written.replace(/\/$/, '');
  throw new InvalidValue(`${quote(written)} is not a path.`, 'Write it as "/name".');
});

/** In one spelling, so that two sections that name the same listeners share them. */
export const listenUrls = scalar('URLs', { type: 'string' }, (written) => {
  const urls = written
    .split(';')
    .map((url) => url.trim().replace(/\/$/, '').toLowerCase())
    .filter(Boolean);
  const wrong = urls.length === 0 ? written : urls.find((url) => parseListenAddress(url) === undefined);
  if (wrong === undefined) return urls.join(';');
  throw new InvalidValue(`${quote(wrong)} is not an address to listen on.`, ADDRESS_FORMS);
});
