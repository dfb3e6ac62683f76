import type { Generated } from 'kysely';

/** Times are milliseconds since 1970. JSON is kept as text, which both databases return as it was written. */
export interface Tables {
  margay_schema: { version: number };
  /** Clients, resources and scopes, each as the JSON that a configuration file would hold. */
  margay_catalog: { kind: string; name: string; settings: string; import_digest: Generated<string | null> };
  /** One row, which triggers count up on any change to the catalog. */
  margay_catalog_revision: { revision: number };
  margay_users: {
    id: string;
    username: string;
    normalized_username: string;
    password_hash: string | null;
    is_active: Generated<number>;
    claims: Generated<string>;
    email: string | null;
    normalized_email: string | null;
    email_confirmed: Generated<number>;
    phone: string | null;
    phone_confirmed: Generated<number>;
    two_factor_required: Generated<number>;
    /** The end of an imported lockout. */
    locked_until: Generated<number>;
    /** When their sign-ins were last voided. */
    stamp: Generated<number>;
    created_at: Generated<number>;
    /** Of the exported rows that made this one, so that a second import sees what changed. */
    import_digest: string | null;
  };
  margay_credentials: {
    kind: string;
    name: string;
    user_id: string;
    data: string;
    version: number;
    created_at: number;
  };
  margay_events: {
    id: Generated<number>;
    created_at: number;
    type: string;
    subject: string | null;
    client_id: string | null;
    address: string | null;
    actor: string | null;
    detail: string | null;
  };
  margay_roles: { name: string };
  margay_user_roles: { user_id: string; role: string };
  /** Codes, tokens, consents and sessions. `id` is a hash of the handle. */
  margay_grants: {
    id: string;
    kind: string;
    client_id: string | null;
    subject: string | null;
    data: string;
    version: number;
    created_at: number;
    expires_at: number;
  };
  margay_keys: { generation: number; material: string; activates_at: number };
  margay_routes: {
    gateway: string;
    version: number;
    document: string;
    digest: string;
    base: string | null;
    author: string;
    created_at: number;
  };
  margay_audit: {
    id: Generated<number>;
    gateway: string;
    created_at: number;
    actor: string;
    address: string | null;
    action: string;
    status: number;
    detail: string | null;
  };
  margay_attempts: { id: string; count: number; expires_at: number };
}
