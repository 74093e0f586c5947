-- Format 2 only adds, so that format 1's nodes keep working. It adds no column to a table that
-- they read with `*`: on SQLite, their prepared statements would fail.

CREATE INDEX wardkey_keys_expiry ON wardkey_keys (expires_at)
    WHERE expires_at IS NOT NULL AND root_id IS NULL AND revoked_at IS NULL;

-- A restore or a failover can give one number to two changes, and a random tag tells them apart.
-- An entry that format 1's nodes write has none, and its time stands in.
ALTER TABLE wardkey_changes ADD COLUMN tag BIGINT;

-- After an edit to a quota's period: what the month or the total has spent in earlier rounds.
ALTER TABLE wardkey_quotas ADD COLUMN month_carried BIGINT;
ALTER TABLE wardkey_quotas ADD COLUMN total_carried BIGINT;

-- The quota as it was last used, and the last rounds in which its two thresholds were announced.
ALTER TABLE wardkey_quotas ADD COLUMN last_quota TEXT;
ALTER TABLE wardkey_quotas ADD COLUMN low_round BIGINT;
ALTER TABLE wardkey_quotas ADD COLUMN spent_round BIGINT;

-- limits, imposed, rate_limits, quota and scopes hold JSON, as the HTTP API writes it.
CREATE TABLE wardkey_plans (
    seq INTEGER PRIMARY KEY AUTOINCREMENT,
    name TEXT NOT NULL UNIQUE,
    limits TEXT NOT NULL,
    max_active_keys BIGINT,
    scopes TEXT NOT NULL,
    created_at BIGINT NOT NULL
);

-- A counter is the id under which an owner's or an agent's quota, windows and usage are kept. It
-- stands in the key_id column of the tables below, beside the ids of keys.
CREATE TABLE wardkey_owner_limits (
    owner_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_owners (id) ON DELETE CASCADE,
    counter TEXT NOT NULL UNIQUE,
    plan TEXT REFERENCES wardkey_plans (name),
    rate_limits TEXT NOT NULL,
    quota TEXT
) WITHOUT ROWID;
CREATE INDEX wardkey_owner_limits_plan ON wardkey_owner_limits (plan) WHERE plan IS NOT NULL;

CREATE TABLE wardkey_agent_limits (
    agent_id TEXT NOT NULL PRIMARY KEY REFERENCES wardkey_agents (id) ON DELETE CASCADE,
    counter TEXT NOT NULL UNIQUE,
    limits TEXT NOT NULL,
    imposed TEXT NOT NULL
) WITHOUT ROWID;

-- What wardkey_quotas has for keys, for owners and agents. An owner who has only tokens has no row
-- in wardkey_owners, so there is no foreign key.
CREATE TABLE wardkey_level_quotas (
    key_id TEXT NOT NULL PRIMARY KEY,
    spent BIGINT NOT NULL,
    round BIGINT NOT NULL,
    reserved_at BIGINT NOT NULL,
    month_carried BIGINT,
    total_carried BIGINT,
    last_quota TEXT,
    low_round BIGINT,
    spent_round BIGINT,
    owner_id TEXT
) WITHOUT ROWID;

-- Requests and units by service, where '' is none. Format 1's nodes go on writing wardkey_usage and
-- wardkey_traffic, and reads add those to these.
CREATE TABLE wardkey_key_usage (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome, service)
) WITHOUT ROWID;
CREATE INDEX wardkey_key_usage_hour ON wardkey_key_usage (hour);

-- The same for each owner's tokens.
CREATE TABLE wardkey_token_usage (
    key_id TEXT NOT NULL,
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (key_id, hour, outcome, service)
) WITHOUT ROWID;
CREATE INDEX wardkey_token_usage_hour ON wardkey_token_usage (hour);

-- The same for all requests together.
CREATE TABLE wardkey_service_traffic (
    hour BIGINT NOT NULL,
    outcome TEXT NOT NULL,
    service TEXT NOT NULL,
    requests BIGINT NOT NULL,
    units BIGINT NOT NULL,
    PRIMARY KEY (hour, outcome, service)
) WITHOUT ROWID;
CREATE INDEX wardkey_service_traffic_service ON wardkey_service_traffic (service, hour);

-- The keys' counts of a busy node's batches, as JSON, until they are rolled up into
-- wardkey_key_usage and wardkey_usage_totals.
CREATE TABLE wardkey_usage_journal (
    node_id BIGINT NOT NULL,
    number BIGINT NOT NULL,
    at BIGINT NOT NULL,
    first_key TEXT NOT NULL,
    counts TEXT NOT NULL,
    PRIMARY KEY (node_id, number)
);

-- The few keys that made the most requests in each hour.
CREATE TABLE wardkey_busy_keys (
    hour BIGINT NOT NULL,
    key_id TEXT NOT NULL,
    agent_id TEXT,
    requests BIGINT NOT NULL,
    PRIMARY KEY (hour, key_id)
) WITHOUT ROWID;

-- Each key's latest refusals. A service or an address that is not known is ''.
CREATE TABLE wardkey_refusals (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    code TEXT NOT NULL,
    cause TEXT NOT NULL,
    service TEXT NOT NULL,
    address TEXT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, code, cause, service, address)
) WITHOUT ROWID;
CREATE INDEX wardkey_refusals_at ON wardkey_refusals (at);

-- The secrets that rotations have removed, so that a refusal of one can be listed under its key.
CREATE TABLE wardkey_removed_secrets (
    digest BLOB NOT NULL PRIMARY KEY,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX wardkey_removed_secrets_key ON wardkey_removed_secrets (key_id);

-- The costs that were reported afterwards, so that one which is sent again is not counted again.
CREATE TABLE wardkey_charges (
    id BLOB NOT NULL PRIMARY KEY,
    at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX wardkey_charges_at ON wardkey_charges (at);

-- Each holder's part of what a quota has spent, as of its call with this sequence number.
CREATE TABLE wardkey_quota_holdings (
    key_id TEXT NOT NULL,
    holder BIGINT NOT NULL,
    round BIGINT NOT NULL,
    units BIGINT NOT NULL,
    unspent BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, holder)
) WITHOUT ROWID;

-- The long rate-limit windows of nodes that have shut down. data is JSON.
CREATE TABLE wardkey_saved_windows (
    key_id TEXT NOT NULL,
    seconds BIGINT NOT NULL,
    data TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    PRIMARY KEY (key_id, seconds)
) WITHOUT ROWID;

-- The calls that came with an idempotency key, and the digest of the secret that each last gave.
CREATE TABLE wardkey_idempotent_calls (
    id BLOB NOT NULL PRIMARY KEY,
    request BLOB NOT NULL,
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    secret BLOB NOT NULL,
    at BIGINT NOT NULL
) WITHOUT ROWID;
CREATE INDEX wardkey_idempotent_calls_key ON wardkey_idempotent_calls (key_id);

-- What has been announced, so that it is not announced again before ends_at. For an expiry, days
-- is the notice that was given.
CREATE TABLE wardkey_announcements (
    action TEXT NOT NULL,
    subject TEXT NOT NULL,
    ends_at BIGINT NOT NULL,
    days BIGINT NOT NULL,
    PRIMARY KEY (action, subject)
) WITHOUT ROWID;

-- When a key or an agent was last changed, as far as the audit rows that have been pruned said.
CREATE TABLE wardkey_update_times (
    target TEXT NOT NULL PRIMARY KEY,
    at BIGINT NOT NULL
) WITHOUT ROWID;

-- position is a seq of wardkey_audit. events holds JSON.
CREATE TABLE wardkey_webhooks (
    id TEXT NOT NULL PRIMARY KEY,
    url TEXT NOT NULL,
    events TEXT NOT NULL,
    configured_at BIGINT NOT NULL,
    position BIGINT NOT NULL,
    failures BIGINT NOT NULL DEFAULT 0,
    retry_at BIGINT,
    last_success_at BIGINT,
    last_error_at BIGINT,
    last_error TEXT,
    holder BIGINT,
    lease_until BIGINT NOT NULL DEFAULT 0
) WITHOUT ROWID;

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
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    PRIMARY KEY (kind, id)
) WITHOUT ROWID;
