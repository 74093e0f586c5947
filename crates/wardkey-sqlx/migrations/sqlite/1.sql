-- Times are milliseconds since 1970, UTC. `seq` orders lists.

CREATE TABLE wardkey_owners (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    email TEXT,
    suspended BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL
);

CREATE TABLE wardkey_services (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    description TEXT,
    owner_id TEXT REFERENCES wardkey_owners (id) ON DELETE SET NULL,
    open BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL
);

CREATE TABLE wardkey_agents (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner_id TEXT NOT NULL REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    enabled BOOLEAN NOT NULL DEFAULT TRUE,
    disabled_by_operator BOOLEAN NOT NULL DEFAULT FALSE,
    created_at BIGINT NOT NULL,
    retired_at BIGINT
);
CREATE INDEX wardkey_agents_owner ON wardkey_agents (owner_id, seq);

CREATE TABLE wardkey_agent_services (
    agent_id TEXT NOT NULL REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    service_name TEXT NOT NULL REFERENCES wardkey_services (name) ON DELETE CASCADE,
    PRIMARY KEY (agent_id, service_name)
) WITHOUT ROWID;
CREATE INDEX wardkey_agent_services_service ON wardkey_agent_services (service_name);

-- scopes, rate_limits, quota, allowed_ips, metadata, imposed, chain and services hold JSON, as the
-- HTTP API writes it.
CREATE TABLE wardkey_keys (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner_id TEXT NOT NULL REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    agent_id TEXT REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    prefix TEXT NOT NULL,
    hint TEXT NOT NULL,
    scopes TEXT NOT NULL DEFAULT '[]',
    rate_limits TEXT NOT NULL DEFAULT '[]',
    quota TEXT,
    allowed_ips TEXT,
    metadata TEXT NOT NULL DEFAULT '{}',
    imposed TEXT NOT NULL DEFAULT '{}',
    enabled BOOLEAN NOT NULL DEFAULT TRUE,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT,
    -- Only for delegated keys. minted_by is the digest of the parent's secret.
    parent_id TEXT,
    root_id TEXT,
    chain TEXT,
    minted_by BLOB,
    services TEXT
);
CREATE INDEX wardkey_keys_parent ON wardkey_keys (parent_id, seq) WHERE parent_id IS NOT NULL;
CREATE INDEX wardkey_keys_root ON wardkey_keys (root_id, expires_at) WHERE root_id IS NOT NULL;
CREATE INDEX wardkey_keys_owner ON wardkey_keys (owner_id, seq);
CREATE INDEX wardkey_keys_agent ON wardkey_keys (agent_id, seq) WHERE agent_id IS NOT NULL;
CREATE INDEX wardkey_keys_revoked ON wardkey_keys (seq) WHERE revoked_at IS NOT NULL;
CREATE INDEX wardkey_keys_disabled ON wardkey_keys (seq) WHERE NOT enabled;
CREATE INDEX wardkey_keys_expiring ON wardkey_keys (seq, expires_at) WHERE expires_at IS NOT NULL;

-- An imported secret can have old_hash, found by lookup, and a random digest until its first use.
CREATE TABLE wardkey_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    ends_at BIGINT,
    lookup TEXT,
    old_hash TEXT
) WITHOUT ROWID;
CREATE INDEX wardkey_secrets_key ON wardkey_secrets (key_id);
CREATE INDEX wardkey_secrets_lookup ON wardkey_secrets (lookup) WHERE lookup IS NOT NULL;

-- What imports have seen. It outlives the key, so that a repeated import revives nothing.
CREATE TABLE wardkey_import_marks (
    mark BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL
) WITHOUT ROWID;

CREATE TABLE wardkey_key_formats (
    prefix TEXT NOT NULL,
    shortest BIGINT NOT NULL,
    longest BIGINT NOT NULL,
    old_hashes BOOLEAN NOT NULL,
    PRIMARY KEY (prefix, shortest, longest, old_hashes)
);

-- Apart from the keys, so that writing usage never waits for a change or holds one up.
CREATE TABLE wardkey_usage_totals (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    admitted BIGINT NOT NULL,
    last_used_at BIGINT
) WITHOUT ROWID;

-- spent includes the blocks that nodes hold. round goes up each time it starts afresh.
CREATE TABLE wardkey_quotas (
    key_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL
) WITHOUT ROWID;

CREATE TABLE wardkey_usage (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome)
) WITHOUT ROWID;
CREATE INDEX wardkey_usage_hour ON wardkey_usage (hour);

-- All keys' usage together, with the refusals of credentials that are no key.
CREATE TABLE wardkey_traffic (
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, outcome)
) WITHOUT ROWID;

-- The console's sessions, by the digest of their cookie, and the forms that have been sent.
CREATE TABLE wardkey_sessions (
    digest BLOB NOT NULL PRIMARY KEY,
    owner_id TEXT NOT NULL,
    data TEXT NOT NULL,
    expires_at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX wardkey_sessions_owner ON wardkey_sessions (owner_id, expires_at);

-- Each node's last batch, so that one which is sent again is not counted again.
CREATE TABLE wardkey_usage_batches (
    node_id BIGINT NOT NULL PRIMARY KEY,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL
);

CREATE TABLE wardkey_audit (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    at BIGINT NOT NULL,
    action TEXT NOT NULL,
    actor TEXT NOT NULL,
    actor_owner TEXT,
    address TEXT,
    owner_id TEXT,
    target TEXT,
    detail TEXT NOT NULL DEFAULT '{}',
    metered BOOLEAN NOT NULL DEFAULT FALSE
);
CREATE INDEX wardkey_audit_owner ON wardkey_audit (owner_id, seq);
CREATE INDEX wardkey_audit_target ON wardkey_audit (target, seq);
CREATE INDEX wardkey_audit_actor ON wardkey_audit (actor_owner, metered, seq)
    WHERE actor_owner IS NOT NULL;

-- Every change locks this row first, so log numbers have no gaps and follow commit order. A
-- PostgreSQL sequence would give neither.
CREATE TABLE wardkey_log (
    only_row BOOLEAN NOT NULL PRIMARY KEY DEFAULT TRUE CHECK (only_row),
    head BIGINT NOT NULL
);
INSERT INTO wardkey_log (head) VALUES (0);

CREATE TABLE wardkey_changes (
    number BIGINT NOT NULL PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    at BIGINT NOT NULL
);

CREATE TABLE wardkey_nodes (
    id BIGINT NOT NULL PRIMARY KEY,
    name TEXT NOT NULL,
    lease_until BIGINT NOT NULL,
    acknowledged BIGINT NOT NULL DEFAULT 0
);
