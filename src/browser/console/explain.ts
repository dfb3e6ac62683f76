import { type Child, field, form, h } from '../dom.ts';
import { call } from './api.ts';
import { badge, card, outcomeLine, routeLink, table, type View } from './parts.ts';

interface Explanation {
  readonly route: { name: string; values: Record<string, string> } | null;
  readonly nearMisses: { name: string; reason: string }[];
  readonly steps: { policy: string; does: string; notes: string[]; result: 'passed' | 'refused' | 'not reached' }[];
  readonly refusal: { status: number; code: string; cause: string } | null;
  readonly forwarded: { method: string; url: string; headers: [string, string][] } | null;
}

const TONES = { passed: 'good', refused: 'bad', 'not reached': 'plain' } as const;

export function explain(request: string): View {
  const [, givenMethod = 'GET', givenUrl] = /^(\S+) (.*)$/.exec(request) ?? [];
  const method = h('input', { value: givenMethod, required: true, autocapitalize: 'characters' });
  const url = h('input', { value: givenUrl, required: true, placeholder: '/orders/7', autocapitalize: 'off' });
  const from = h('input', { value: '127.0.0.1', required: true });
  const headers = h('textarea', { rows: 3, spellcheck: 'false', placeholder: 'Accept: application/json' });
  const claims = h('textarea', { rows: 3, spellcheck: 'false', placeholder: '{ "sub": "1", "scope": "orders" }' });
  const result = h('div', { class: 'stack' });
  const { line, attempt } = outcomeLine();

  async function ask(): Promise<string> {
    result.replaceChildren();
    const lines = headers.value
      .split('\n')
      .filter((text) => text.trim() !== '')
      .map((text) => /^([^:]+):(.*)$/.exec(text)?.slice(1));
    if (lines.includes(undefined)) throw new Error('Write each header as "Name: value".');
    const given = await (async () => (claims.value.trim() === '' ? undefined : JSON.parse(claims.value)))().catch(() =>
      Promise.reject(new Error('The claims are not JSON.')),
    );
    const question = {
      method: method.value.trim(),
      url: url.value.trim(),
      from: from.value.trim(),
      headers: Object.fromEntries(lines as string[][]),
      claims: given,
    };
    const explanation: Explanation = await (await call('POST', '/explain', JSON.stringify(question))).json();
    result.replaceChildren(h('div', { class: 'stack' }, cardsOf(explanation)));
    if (explanation.refusal !== null)
      throw new Error(`It would be refused with ${explanation.refusal.status}: ${explanation.refusal.cause}.`);
    return explanation.forwarded === null ? 'The gateway would answer it.' : 'It would reach the service.';
  }
  const fields = [
    h('div', { class: 'row request' }, field('Method', method), field('Path or URL', url), field('From address', from)),
    h(
      'div',
      { class: 'row' },
      field('Headers', headers, 'one on a line'),
      field('Claims', claims, 'as if from a valid token'),
    ),
  ];
  return {
    title: 'Explain',
    content: [
      card(
        'What would happen to a request? Nothing is sent.',
        form(
          { class: 'stack' },
          () => attempt(ask),
          fields,
          h('div', {}, h('button', { class: 'primary' }, 'Explain')),
        ),
      ),
      line,
      result,
    ],
  };
}

function cardsOf({ route, nearMisses, steps, forwarded }: Explanation): Child {
  const values = Object.entries(route?.values ?? {}).map(([name, value]) => badge('plain', `${name} = ${value}`));
  return [
    card(
      'Route',
      h('p', { class: 'facts' }, route === null ? 'None matches.' : [routeLink(route.name), values]),
      nearMisses.length > 0 &&
        table(
          ['Near miss', 'Why it lost'],
          nearMisses.map(({ name, reason }) => [routeLink(name), reason]),
        ),
    ),
    steps.length > 0 &&
      card(
        'Steps',
        table(
          ['Policy', 'Result', 'What it does'],
          steps.map(({ policy, result, does, notes }) => [
            policy,
            badge(TONES[result], result),
            [does, notes.map((note) => h('small', {}, note))],
          ]),
        ),
      ),
    forwarded &&
      card(
        'The service would get',
        h(
          'pre',
          {},
          [`${forwarded.method} ${forwarded.url}`, ...forwarded.headers.map((header) => header.join(': '))].join('\n'),
        ),
      ),
  ];
}
