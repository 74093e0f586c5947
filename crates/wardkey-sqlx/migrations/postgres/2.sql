-- Format 2 only adds, so that format 1's nodes keep working. It adds no column to a table that
-- they read with `*`: on SQLite, their prepared statements would fail.

-- Running nodes queue behind a statement that waits for a table, so it does not wait for long. With
-- their own locks taken first, none of their transactions can deadlock with this one.
SET LOCAL lock_timeout = '3s';
DO $$
BEGIN
    PERFORM FROM wardkey_log FOR UPDATE;
    PERFORM pg_advisory_xact_lock(2002874980, 2);
END
$$;

-- A restore or a failover can give one number to two changes, and a random tag tells them apart.
-- An entry that format 1's nodes write has none, and its time stands in.
ALTER TABLE wardkey_changes ADD COLUMN tag BIGINT;

-- After an edit to a quota's period: what the month or the total has spent in earlier rounds.
ALTER TABLE wardkey_quotas ADD COLUMN month_carried BIGINT;
ALTER TABLE wardkey_quotas ADD COLUMN total_carried BIGINT;

-- Each holder's part of wardkey_quotas.spent, as of its call with this sequence number.
CREATE TABLE wardkey_quota_holdings (
    key_id TEXT COLLATE "C" NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    holder BIGINT NOT NULL,
    round BIGINT NOT NULL,
    units BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, holder)
);

-- The long rate-limit windows of nodes that have shut down. data is JSON.
CREATE TABLE wardkey_saved_windows (
    key_id TEXT COLLATE "C" NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    seconds BIGINT NOT NULL,
    data TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    PRIMARY KEY (key_id, seconds)
);

-- The calls that came with an idempotency key, and the digest of the secret that each last gave.
CREATE TABLE wardkey_idempotent_calls (
    id BYTEA NOT NULL PRIMARY KEY,
    request BYTEA NOT NULL,
    key_id TEXT COLLATE "C" NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    secret BYTEA NOT NULL,
    at BIGINT NOT NULL
);
CREATE INDEX wardkey_idempotent_calls_key ON wardkey_idempotent_calls (key_id);

-- A node with no row here is of the release that wrote format 1.
CREATE TABLE wardkey_node_versions (
    node_id BIGINT NOT NULL PRIMARY KEY REFERENCES wardkey_nodes (id) ON DELETE CASCADE,
    version TEXT NOT NULL
);

-- The one import that may copy at a time. While `unfinished` is true, the owners, agents and keys
-- in wardkey_import_rows count as absent.
CREATE TABLE wardkey_import (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    holder BIGINT,
    lease_until BIGINT NOT NULL,
    unfinished BOOLEAN NOT NULL
);
INSERT INTO wardkey_import (lease_until, unfinished) VALUES (0, FALSE);

CREATE TABLE wardkey_import_rows (
    kind TEXT COLLATE "C" NOT NULL,
    id TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (kind, id)
);

DO $$
DECLARE
    added CONSTANT TEXT[] := ARRAY[
        'wardkey_quota_holdings', 'wardkey_saved_windows', 'wardkey_idempotent_calls',
        'wardkey_node_versions', 'wardkey_import', 'wardkey_import_rows'];
    older CONSTANT TEXT[] := ARRAY[
        'wardkey_migrations', 'wardkey_owners', 'wardkey_services', 'wardkey_agents',
        'wardkey_agent_services', 'wardkey_keys', 'wardkey_secrets', 'wardkey_import_marks',
        'wardkey_key_formats', 'wardkey_usage_totals', 'wardkey_quotas', 'wardkey_usage',
        'wardkey_traffic', 'wardkey_sessions', 'wardkey_usage_batches', 'wardkey_audit',
        'wardkey_log', 'wardkey_changes', 'wardkey_nodes'];
    numbered CONSTANT TEXT[] := ARRAY[
        'wardkey_owners', 'wardkey_services', 'wardkey_agents', 'wardkey_keys', 'wardkey_audit'];
    role_name TEXT;
    privilege TEXT;
    table_name TEXT;
BEGIN
    -- Nodes may run as another role than the one that migrates. A role that can write keys gets
    -- the new tables too.
    FOR role_name, privilege IN
        SELECT CASE WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END,
               'SELECT, INSERT, UPDATE, DELETE'
        FROM pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
        WHERE c.oid = 'wardkey_keys'::regclass AND a.privilege_type = 'INSERT'
        UNION
        SELECT CASE WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, 'SELECT'
        FROM pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
        WHERE c.oid = 'wardkey_keys'::regclass AND a.privilege_type = 'SELECT'
    LOOP
        FOREACH table_name IN ARRAY added LOOP
            EXECUTE format('GRANT %s ON %I TO %s', privilege, table_name, role_name);
        END LOOP;
    END LOOP;

    -- Supabase grants every new table to these two roles, which any visitor of a site can act as.
    FOR role_name IN
        SELECT rolname FROM pg_roles
        WHERE rolname IN ('anon', 'authenticated') AND rolname <> current_user
    LOOP
        FOREACH table_name IN ARRAY older || added LOOP
            EXECUTE format('REVOKE ALL ON %I FROM %I CASCADE', table_name, role_name);
        END LOOP;
        FOREACH table_name IN ARRAY numbered LOOP
            EXECUTE format('REVOKE ALL ON SEQUENCE %s FROM %I CASCADE',
                           pg_get_serial_sequence(table_name, 'seq'), role_name);
        END LOOP;
    END LOOP;
END
$$;
