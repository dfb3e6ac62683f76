import type { Gateway } from '../gateway/gateway.ts';
import type { RouteKeeper } from '../stored-routes/keeper.ts';
import { messageOf, printable } from '../text.ts';

export interface AuditEntry {
  readonly actor: string;
  readonly address: string | undefined;
  readonly action: string;
  readonly status: number;
  readonly detail: string | undefined;
}

const KEPT_ENTRIES = 100_000;
const LONGEST_TEXT = 1000;
export const LARGEST_PAGE = 500;

/** It goes to the log first, so a database that is down loses nothing. */
export async function audit(
  { log, clock }: Gateway,
  { storage, address }: RouteKeeper,
  entry: AuditEntry,
): Promise<void> {
  const cut = (text: string): string => printable(text.slice(0, LONGEST_TEXT));
  const row = {
    actor: cut(entry.actor),
    action: cut(entry.action),
    address: entry.address,
    status: entry.status,
    detail: entry.detail && cut(entry.detail),
  };
  log.notice(row, 'Admin API');
  try {
    await storage.run(async (db) => {
      const { id } = await db
        .insertInto('margay_audit')
        .values({ ...row, gateway: address.name, created_at: clock.now() })
        .returning('id')
        .executeTakeFirstOrThrow();
      await db
        .deleteFrom('margay_audit')
        .where('id', '<=', id - KEPT_ENTRIES)
        .execute();
    });
  } catch (error) {
    log.trouble({ cause: messageOf(error) }, 'An audit entry is only in this log');
  }
}

/** Newest first. */
export async function auditPage({ storage, address }: RouteKeeper, before: number, limit: number): Promise<object[]> {
  const rows = await storage.run((db) =>
    db
      .selectFrom('margay_audit')
      .selectAll()
      .where('gateway', '=', address.name)
      .where('id', '<', before)
      .orderBy('id', 'desc')
      .limit(limit)
      .execute(),
  );
  return rows.map(({ gateway, created_at, ...entry }) => ({ ...entry, at: new Date(created_at).toISOString() }));
}
