import type { IdentityEvent } from '../../plugin.ts';
import type { Database } from '../../storage/database.ts';
import { messageOf, printable } from '../../text.ts';
import type { Services, Visit } from '../context.ts';
import type { Page, Paging } from './paging.ts';
import { holding } from './paging.ts';

const KEPT_EVENTS = 1_000_000;
const LONGEST_TEXT = 300;
const SWEPT_AT_ONCE = 10_000;

export type Particulars = Omit<IdentityEvent, 'type'>;

/** The audit log of security events: in the database, in the log, and told to plugins. */
export class Events {
  private readonly database: Database;
  private readonly services: Pick<Services, 'clock' | 'log' | 'hooks'>;

  constructor(database: Database, services: Pick<Services, 'clock' | 'log' | 'hooks'>) {
    this.database = database;
    this.services = services;
  }

  /** Never fails: what happened stands, and is in the log at least. */
  async record(type: IdentityEvent['type'], particulars: Particulars): Promise<void> {
    const { clock, log, hooks } = this.services;
    const [subject, clientId, address, actor, detail] = (
      ['subject', 'clientId', 'address', 'actor', 'detail'] as const
    ).map((key) => particulars[key] && printable(particulars[key].slice(0, LONGEST_TEXT)));
    const event = { type, subject, clientId, address, actor, detail };
    log[type.endsWith('refused') ? 'trouble' : 'info'](event, 'Security event');
    const row = { type, subject, client_id: clientId, address, actor, detail, created_at: clock.now() };
    const missed = (error: unknown): void =>
      log.trouble({ cause: messageOf(error) }, 'A security event did not reach all');
    for (const tell of hooks.all('onEvent')) tell({ event }).catch(missed);
    await this.database.run((db) => db.insertInto('margay_events').values(row).execute()).catch(missed);
  }

  page({ search, offset, limit }: Paging, subject: string | undefined): Promise<Page<object>> {
    return this.database.run(async (db) => {
      const found = db
        .selectFrom('margay_events')
        .where(holding(['type', 'subject', 'client_id', 'address', 'actor', 'detail'], search))
        .$if(subject !== undefined, (query) => query.where('subject', '=', subject as string));
      const { total } = await found.select(db.fn.countAll().as('total')).executeTakeFirstOrThrow();
      const rows = await found.selectAll().orderBy('id', 'desc').limit(limit).offset(offset).execute();
      const items = rows.map(({ created_at, client_id, ...event }) => ({
        ...event,
        clientId: client_id,
        at: new Date(created_at).toISOString(),
      }));
      return { items, total: Number(total) };
    });
  }

  async trim(): Promise<void> {
    await this.database.run(async (db) => {
      const edge = (order: 'asc' | 'desc') =>
        db.selectFrom('margay_events').select('id').orderBy('id', order).limit(1).executeTakeFirst();
      const [first, last] = [(await edge('asc'))?.id ?? 0, (await edge('desc'))?.id ?? 0];
      if (last - first < KEPT_EVENTS) return;
      await db
        .deleteFrom('margay_events')
        .where('id', '<=', Math.min(last - KEPT_EVENTS, first + SWEPT_AT_ONCE))
        .execute();
    });
  }
}

/** Records an event of a request. */
export function audited(
  { events, exchange }: Visit,
  type: IdentityEvent['type'],
  particulars: Particulars,
): Promise<void> {
  return events.record(type, { address: exchange.caller.address, ...particulars });
}
