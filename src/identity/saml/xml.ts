import { DOMParser } from '@xmldom/xmldom';
import { printable } from '../../text.ts';

export const PROTOCOL = 'urn:oasis:names:tc:SAML:2.0:protocol';
export const ASSERTION = 'urn:oasis:names:tc:SAML:2.0:assertion';
export const METADATA = 'urn:oasis:names:tc:SAML:2.0:metadata';
export const SIGNATURE = 'http://www.w3.org/2000/09/xmldsig#';
export const BY_POST = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST';
export const BY_REDIRECT = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect';
export const SUCCESS = 'urn:oasis:names:tc:SAML:2.0:status:Success';
export const BEARER = 'urn:oasis:names:tc:SAML:2.0:cm:bearer';
export const TWO_FACTORS = 'https://refeds.org/profile/mfa';

/** Checking a signature takes time that grows faster than the document. */
const MOST_TAGS = 5000;

/** As much of the DOM as is read here. */
export interface XmlElement {
  readonly namespaceURI: string | null;
  readonly localName: string;
  readonly textContent: string | null;
  readonly childNodes: ArrayLike<XmlElement>;
  getAttribute(name: string): string | null;
  getElementsByTagNameNS(namespace: string, name: string): ArrayLike<XmlElement>;
}

export function parseXml(source: string, mostTags = MOST_TAGS): XmlElement {
  if (/<!(?!--|\[CDATA\[)/.test(source)) throw new Error('it holds a DTD');
  if (source.split('<').length - 1 > mostTags) throw new Error(`it has over ${mostTags} tags`);
  const malformed = (): never => {
    throw new Error('it is not well-formed XML');
  };
  const parser = new DOMParser({ errorHandler: { warning: malformed, error: malformed, fatalError: malformed } });
  return (parser.parseFromString(source, 'text/xml')?.documentElement as unknown as XmlElement) ?? malformed();
}

export function descendants(parent: XmlElement, namespace: string, name: string): XmlElement[] {
  return Array.from(parent.getElementsByTagNameNS(namespace, name));
}

/** Follows a path of direct children. */
export function children(parent: XmlElement, namespace: string, ...path: string[]): XmlElement[] {
  return path.reduce(
    (found, name) =>
      found.flatMap((node) =>
        Array.from(node.childNodes).filter((child) => child.namespaceURI === namespace && child.localName === name),
      ),
    [parent],
  );
}

export interface Markup {
  readonly xml: string;
}

/** Text and attribute values are escaped, so only an element can hold markup. */
export function element(
  name: string,
  attributes: Readonly<Record<string, string | undefined>> = {},
  ...content: (Markup | string | false)[]
): Markup {
  const written = Object.entries(attributes).map(([key, value]) =>
    value === undefined ? '' : ` ${key}="${escapeXml(value)}"`,
  );
  const inner = content.map((part) => (part === false ? '' : typeof part === 'string' ? escapeXml(part) : part.xml));
  return { xml: `<${name}${written.join('')}>${inner.join('')}</${name}>` };
}

function escapeXml(value: string): string {
  return printable(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
