-- Format 2 only adds, so that format 1's nodes keep working. It adds no column to a table that
-- they read with `*`: on SQLite, their prepared statements would fail.

-- A restore or a failover can give one number to two changes, and a random tag tells them apart.
-- An entry that format 1's nodes write has none, and its time stands in.
ALTER TABLE wardkey_changes ADD COLUMN tag BIGINT;

-- After an edit to a quota's period: what the month or the total has spent in earlier rounds.
ALTER TABLE wardkey_quotas ADD COLUMN month_carried BIGINT;
ALTER TABLE wardkey_quotas ADD COLUMN total_carried BIGINT;

-- Each holder's part of wardkey_quotas.spent, as of its call with this sequence number.
CREATE TABLE wardkey_quota_holdings (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
    holder BIGINT NOT NULL,
    round BIGINT NOT NULL,
    units BIGINT NOT NULL,
    sequence BIGINT NOT NULL,
    at BIGINT NOT NULL,
    PRIMARY KEY (key_id, holder)
) WITHOUT ROWID;

-- The long rate-limit windows of nodes that have shut down. data is JSON.
CREATE TABLE wardkey_saved_windows (
    key_id TEXT NOT NULL REFERENCES wardkey_keys (id) ON DELETE CASCADE,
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
