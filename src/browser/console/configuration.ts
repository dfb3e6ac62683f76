import { fill, h } from '../dom.ts';
import { call, type Fault, Refusal, read } from './api.ts';
import { Editor, tidy } from './editor.ts';
import { badge, card, outcomeLine, table, time, type View } from './parts.ts';
import { review } from './review.ts';

interface Version {
  readonly version: number;
  readonly author: string;
  readonly at: string;
  readonly isServed: boolean;
}

const PAUSE_BEFORE_CHECK = 900;

export function configuration(): View {
  const { line, attempt } = outcomeLine();
  const versions = h('div');
  let [saved, etag, timer] = ['', undefined as string | undefined, 0];
  const editor = new Editor(() => {
    clearTimeout(timer);
    timer = setTimeout(() => attempt(async () => void (await check())), PAUSE_BEFORE_CHECK);
  });

  async function take(reply: Response): Promise<string> {
    saved = tidy(await reply.text());
    etag = reply.headers.get('etag') ?? undefined;
    editor.text = saved;
    return etag?.replace(/\D/g, '') ?? '';
  }

  /** Gives whether it is sound. */
  async function check(): Promise<boolean> {
    clearTimeout(timer);
    const { text } = editor;
    const faults: readonly Fault[] = await call('POST', '/configuration?dryRun=true', text).then(
      async (reply) => (await reply.json()).warnings,
      (error) => (error instanceof Refusal && error.faults.length > 0 ? error.faults : Promise.reject(error)),
    );
    if (editor.text === text) editor.show(faults);
    return faults.every(({ severity }) => severity !== 'error');
  }

  async function save(): Promise<string | undefined> {
    const { text } = editor;
    if (!(await check())) throw new Error('Correct the errors first. Nothing was saved.');
    if (!(await review('Save these changes?', 'Save', saved, tidy(text)))) return undefined;
    const version = await take(await call('POST', '/configuration', text, etag).catch(explainConflict));
    await refresh();
    return `Saved as version ${version}, and served.`;
  }

  async function restore(version: number): Promise<string | undefined> {
    const [current, old] = await Promise.all([call('GET', '/configuration'), call('GET', `/versions/${version}`)]);
    const title = `Roll back to version ${version}?${editor.text === saved ? '' : ' Your unsaved edits will be lost.'}`;
    if (!(await review(title, 'Roll back', tidy(await current.text()), tidy(await old.text())))) return undefined;
    const next = await take(
      await call('POST', `/versions/${version}/restore`, undefined, current.headers.get('etag') ?? undefined),
    );
    await refresh();
    return `Version ${version} is served again, as version ${next}.`;
  }

  async function refresh(): Promise<void> {
    const listed = await read<Version[]>('/versions').finally(
      async () => etag ?? take(await call('GET', '/configuration')),
    );
    const served = listed.find(({ isServed }) => isServed)?.version;
    if (editor.text === saved && served !== undefined && String(served) !== etag?.replace(/\D/g, ''))
      await take(await call('GET', '/configuration'));
    const rows = listed.map(({ version, at, author, isServed }) => [
      version,
      time(at, true),
      author,
      isServed
        ? badge('good', 'served')
        : h(
            'button',
            { 'aria-label': `Roll back to version ${version}`, onclick: () => attempt(() => restore(version)) },
            'Roll back',
          ),
    ]);
    fill(versions, table(['Version', 'Saved', 'By', 'Action'], rows));
  }

  const discard = async (): Promise<string> =>
    `This is version ${await take(await call('GET', '/configuration'))}, as served.`;
  const actions = h(
    'div',
    { class: 'actions' },
    h('button', { onclick: () => attempt(discard) }, 'Discard edits'),
    h('button', { class: 'primary', onclick: () => attempt(save) }, 'Review and save'),
  );
  return {
    title: 'Configuration',
    content: [
      h(
        'section',
        { class: 'card' },
        h(
          'div',
          { class: 'bar' },
          h('h2', {}, 'Routes and global settings'),
          h('p', { class: 'muted' }, 'Checked as you type'),
          actions,
        ),
        line,
        editor.element,
        editor.problems,
        h('p', { class: 'muted' }, 'A masked secret keeps its value.'),
      ),
      card('Versions', versions),
    ],
    refresh,
    isDirty: () => editor.text !== saved,
  };
}

function explainConflict(error: unknown): never {
  if (!(error instanceof Refusal) || (error.status !== 409 && error.status !== 412)) throw error;
  throw new Error(
    'Someone else has saved a change meanwhile, so yours was not saved. Copy your edits, discard them, and make them again.',
  );
}
