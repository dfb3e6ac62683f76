import { type Dialect, PostgresDialect } from 'kysely';
import pg from 'pg';

const MOST_CONNECTIONS = 10;
/** In milliseconds: for getting a connection, and again for a query. */
const PATIENCE = 5000;

export function postgresDialect(url: string): Dialect {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    connectionString: url,
    application_name: 'margay',
    max: MOST_CONNECTIONS,
    connectionTimeoutMillis: PATIENCE,
    query_timeout: PATIENCE,
    keepAlive: true,
    allowExitOnIdle: true,
    types,
  });
  // A lost connection fails its own query. Unheard, its error event would end the process.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  return new PostgresDialect({ pool });
}
