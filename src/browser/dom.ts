export type Child = Node | string | number | false | null | undefined | readonly Child[];
type Attributes = Readonly<Record<string, string | number | boolean | undefined | ((event: never) => unknown)>>;

const SVG = /^(svg|path|line|text|circle|g)$/;

/** The one way in which these pages make elements. Children are only ever text or elements, never markup. */
export function h<Tag extends string>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): Tag extends keyof HTMLElementTagNameMap ? HTMLElementTagNameMap[Tag] : SVGElement {
  const element = SVG.test(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice(2), value as EventListener);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  element.append(...nodesOf(children));
  return element as never;
}

function nodesOf(child: Child): (Node | string)[] {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  return child === false || child === null || child === undefined
    ? []
    : [child instanceof Node ? child : String(child)];
}

/** Changes only what differs, so that a refresh takes neither the focus nor a selection. */
export function fill(parent: Element, ...children: Child[]): void {
  const wanted = nodesOf(children).map((node) => (typeof node === 'string' ? new Text(node) : node));
  const present = [...parent.childNodes];
  for (const [index, node] of wanted.entries()) {
    const old = present[index];
    if (old === undefined) parent.append(node);
    else if (old === node || old.isEqualNode(node)) continue;
    // A button is never reused for another, since its listener would go with it.
    else if (old instanceof Element && old.tagName !== 'BUTTON' && old.cloneNode().isEqualNode(node.cloneNode()))
      fill(old, [...node.childNodes]);
    else old.replaceWith(node);
  }
  for (const old of present.slice(wanted.length)) old.remove();
}

export function field(label: string, control: HTMLElement, hint?: string): HTMLElement {
  return h('label', { class: 'field' }, h('span', {}, label, hint && h('small', {}, ` ${hint}`)), control);
}

export function form(attributes: Attributes, onSubmit: () => unknown, ...children: Child[]): HTMLFormElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    onSubmit();
  };
  return h('form', { ...attributes, onsubmit }, children);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
