import { documentOf, isStoredSection, parseDocument, STORED_SECTIONS } from '../config/document.ts';
import type { Problem } from '../config/problem.ts';
import { Report, toProblem } from '../config/report.ts';
import { isCommentKey } from '../config/source/parse.ts';
import type { Node, ObjectNode } from '../config/source/tree.ts';
import { isBlank, member } from '../config/source/tree.ts';
import { compile } from '../gateway/compile.ts';
import { declaration } from '../gateway/declaration.ts';
import { providerIn } from '../services/discovery/options.ts';
import { silentLog } from '../telemetry/log.ts';
import { joinWords } from '../text.ts';
import { concealer } from './conceal.ts';
import { refuseDisclosures } from './disclosure.ts';
import { ShownDocument } from './masks.ts';
import type { AdminAnswer, AdminCall } from './operation.ts';
import { AdminError, reaching } from './operation.ts';
import { canonical, routesIn } from './route-ids.ts';

/** The routes that a change starts from. */
export interface Basis {
  readonly tree: ObjectNode;
  readonly shown: ShownDocument;
  readonly version: number;
  /** The store's latest version, which is another if that one was refused. */
  readonly after: number;
}

export function treeOf(text: string, report = new Report()): ObjectNode {
  return parseDocument({ name: 'the request', text, folder: '.' }, declaration, report);
}

/** A read goes on while the store is down. A change cannot. */
export async function basisOf({ gateway, keeper }: AdminCall, isChange: boolean): Promise<Basis> {
  await (isChange ? reaching('Reading the stored routes', keeper.refresh()) : keeper.refresh().catch(() => {}));
  const tree = treeOf(documentOf(gateway.current.context.configuration.written));
  return { tree, shown: new ShownDocument(tree), version: keeper.revision?.version ?? 0, after: keeper.seen };
}

/** Parses what a client sent, and puts its masked secrets back. */
export function readSent(text: string, { shown }: Basis): ObjectNode {
  const report = new Report();
  const tree = treeOf(text, report);
  for (const [key, node] of tree.members) {
    if (!isStoredSection(key) && !isCommentKey(key) && !isBlank(node))
      report.error(
        'CHANGE_REFUSED',
        node,
        `${node.name} cannot be set through the admin API.`,
        `It takes ${joinWords(STORED_SECTIONS)}.`,
      );
  }
  if (report.counts.error === 0 && ![...tree.members.keys()].some(isStoredSection))
    report.error('ROUTES_MISSING', tree, 'This is no configuration: it has neither Routes nor GlobalConfiguration.');
  shown.unmask(tree, report);
  if (report.counts.error > 0) throw refusalOf(report.findings.map(toProblem));
  return tree;
}

export function requireMatch({ exchange }: AdminCall, etag: string): void {
  // A proxy that compresses makes a tag weak.
  const wanted = exchange.request.headers
    .get('if-match')
    ?.split(',')
    .map((tag) => tag.trim().replace(/^W\//, ''));
  if (wanted !== undefined && !wanted.includes(etag) && !wanted.includes('*'))
    throw new AdminError(412, 'It has changed since it was read. Read it again.');
}

/** Checks a whole new document and, unless this is a dry run, makes it the next version. */
export async function commit(
  call: AdminCall,
  basis: Basis,
  text: string,
  answer: (saved: Basis) => AdminAnswer,
  wasServed = false,
): Promise<AdminAnswer> {
  const { gateway, keeper, query, actor } = call;
  const dryRun = query.get('dryRun') ?? 'false';
  if (!/^(|true|false)$/i.test(dryRun)) throw new AdminError(400, 'dryRun must be true or false.');
  const warnings = check(call, text, wasServed);
  const tree = treeOf(text);
  const changes = changesBetween(basis.tree, tree);
  const summary = Object.entries(changes)
    .flatMap(([kind, names]) => (names.length === 0 ? [] : `${kind} ${names.join(', ')}`))
    .join('; ');
  if (dryRun.toLowerCase() !== 'false') return { json: { ...changes, warnings }, detail: `dry run: ${summary}` };

  const saved = await reaching('Saving', keeper.save(text, actor, basis.after));
  if (saved === undefined)
    throw new AdminError(409, 'Another change came first, and nothing was saved. Read the configuration again.');
  const { version } = saved;
  await reaching(
    `Version ${version} is saved, but taking it up`,
    gateway.current.context.crew.askAll('follow', undefined),
  );
  if (keeper.seen === version && keeper.revision?.version !== version)
    throw new AdminError(503, `Version ${version} is saved, but could not be started. The log says why.`);
  return {
    ...answer({ tree, shown: new ShownDocument(tree), version, after: version }),
    detail: `version ${version}: ${summary || 'no change'}`,
  };
}

/** Throws the errors, or gives the warnings. What was served before may name the files and variables that it named then. */
function check({ gateway, keeper, settings }: AdminCall, text: string, wasServed: boolean): Problem[] {
  const serving = gateway.current.context.configuration;
  const stored = { name: 'the request', text, mayName: wasServed ? undefined : serving.files.named };
  const { context } = compile(
    { ...gateway.input, stored },
    { clock: gateway.clock, log: silentLog, rehearsal: { claims: undefined } },
  );
  const { report, configuration } = context;
  const hide = concealer(configuration);
  // Positions are left out: they count in the document as it was put together, not as it was sent.
  const problemsIn = ({ findings }: Report): Problem[] =>
    findings.map(toProblem).map((problem) => ({
      ...problem,
      file: '',
      line: 0,
      column: 0,
      message: hide(problem.message),
    }));

  // First and alone, since any other message may quote the value.
  const disclosures = new Report();
  if (!wasServed) refuseDisclosures(serving.tree, configuration.tree, settings.AllowedVariables ?? [], disclosures);
  if (disclosures.counts.error > 0)
    throw refusalOf(
      disclosures.findings.map(toProblem).map((problem) => ({ ...problem, file: '', line: 0, column: 0 })),
    );
  const provider = context.once(providerIn);
  if (
    provider.ConfigurationKey !== undefined &&
    (keeper.address.kind !== 'Consul' || keeper.address.key !== provider.ConfigurationKey)
  )
    report.warn(
      'SETTING_INACTIVE',
      report.at(provider, 'ConfigurationKey'),
      'ConfigurationKey is read only from files.',
    );
  if (report.counts.error > 0) throw refusalOf(problemsIn(report));
  return problemsIn(report);
}

/** As in Ocelot, the body is the list itself. */
function refusalOf(problems: readonly Problem[]): AdminError {
  const errors = problems.filter(({ severity }) => severity === 'error');
  return new AdminError(400, `refused: ${[...new Set(errors.map(({ code }) => code))].join(', ')}`, errors);
}

function changesBetween(before: ObjectNode, after: ObjectNode): Record<'added' | 'changed' | 'removed', string[]> {
  const [old, now] = [before, after].map((tree) => routesIn(member(tree, 'Routes'))) as [
    Map<string, Node>,
    Map<string, Node>,
  ];
  const sections = STORED_SECTIONS.filter(
    (name) => name !== 'Routes' && canonical(member(before, name)) !== canonical(member(after, name)),
  );
  return {
    added: [...now.keys()].filter((id) => !old.has(id)),
    changed: [
      ...[...now.keys()].filter((id) => old.has(id) && canonical(old.get(id)) !== canonical(now.get(id))),
      ...sections,
    ],
    removed: [...old.keys()].filter((id) => !now.has(id)),
  };
}

/** The document with one section's JSON replaced. */
export function withSection(tree: ObjectNode, name: string, json: string): string {
  const others = documentOf({
    ...tree,
    members: new Map([...tree.members].filter(([key]) => key !== name.toLowerCase())),
  });
  return `{"${name}":${json}${others === '{}' ? '' : ','}${others.slice(1)}`;
}
