//! An import's statements. Rows wait in `wardkey_staged`, where `known` is the id of the stored key
//! that a row turns out to be.

pub(super) const DROP: &str = "
    DROP TABLE IF EXISTS {TEMP}wardkey_staged; DROP TABLE IF EXISTS {TEMP}wardkey_staged_emails;
    DROP TABLE IF EXISTS {TEMP}wardkey_staged_grants; DROP TABLE IF EXISTS {TEMP}wardkey_staged_repeats;";

pub(super) const CREATE: &str = "
    CREATE TEMP TABLE wardkey_staged (
        line {SERIAL}, mark {BYTES}, slot {BYTES}, digest {BYTES}, stand_in {BYTES}, lookup TEXT,
        old_hash TEXT, id {ID}, owner_id {ID}, agent_id {ID}, name TEXT, prefix TEXT, hint TEXT,
        scopes TEXT, rate_limits TEXT, quota TEXT, allowed_ips TEXT, metadata TEXT, imposed TEXT,
        enabled BOOLEAN, agent_enabled BOOLEAN, created_at BIGINT, expires_at BIGINT,
        revoked_at BIGINT, admitted BIGINT, last_used_at BIGINT, spent BIGINT, known {ID}
    ) {ON_COMMIT_DROP};
    CREATE TEMP TABLE wardkey_staged_emails (id {ID}, email TEXT) {ON_COMMIT_DROP};
    CREATE TEMP TABLE wardkey_staged_grants (line BIGINT, service {ID}) {ON_COMMIT_DROP};";

pub(super) const ADD_KEYS: &str = "
    INSERT INTO wardkey_staged
    SELECT CAST(value ->> 0 AS BIGINT), {UNHEX}(value ->> 1{FROM_HEX}), {UNHEX}(value ->> 2{FROM_HEX}),
           {UNHEX}(value ->> 3{FROM_HEX}), {UNHEX}(value ->> 4{FROM_HEX}), value ->> 5, value ->> 6,
           value ->> 7, value ->> 8, value ->> 9, value ->> 10, value ->> 11, value ->> 12,
           value ->> 13, value ->> 14, value ->> 15, value ->> 16, value ->> 17, value ->> 18,
           value ->> 19 = 'true', value ->> 20 = 'true', CAST(value ->> 21 AS BIGINT),
           CAST(value ->> 22 AS BIGINT), CAST(value ->> 23 AS BIGINT), CAST(value ->> 24 AS BIGINT),
           CAST(value ->> 25 AS BIGINT), CAST(value ->> 26 AS BIGINT), NULL
    FROM {EACH}(CAST(? AS {JSON}))";

pub(super) const ADD_GRANTS: &str = "
    INSERT INTO wardkey_staged_grants
    SELECT CAST(value ->> 0 AS BIGINT), value ->> 1 FROM {EACH}(CAST(? AS {JSON}))";

pub(super) const ADD_EMAILS: &str = "
    INSERT INTO wardkey_staged_emails SELECT value ->> 0, value ->> 1 FROM {EACH}(CAST(? AS {JSON}))";

/// Only a key's first row is kept. If the rows differ in what they allow, the key is disabled, as
/// that row could be the looser one. `imposed` holds the expiry, limits, quota and networks.
pub(super) const FIND_REPEATS: &str = "
    {ANALYZE_IMPORT}
    CREATE TEMP TABLE wardkey_staged_repeats {ON_COMMIT_DROP} AS
    SELECT mark, min(line) AS first, count(*) - 1 AS repeats, min(revoked_at) AS revoked_at,
           min(CASE WHEN enabled THEN 1 ELSE 0 END) = 1
               AND min(imposed) = max(imposed) AND min(scopes) = max(scopes) AS enabled
    FROM wardkey_staged GROUP BY mark HAVING count(*) > 1;
    SELECT CAST(coalesce(sum(repeats), 0) AS BIGINT) AS repeats FROM wardkey_staged_repeats";

pub(super) const LIST_REPEATS: &str = "
    SELECT s.line, r.first FROM wardkey_staged s JOIN wardkey_staged_repeats r ON r.mark = s.mark
    WHERE s.line <> r.first ORDER BY s.line LIMIT 100";

pub(super) const DROP_REPEATS: &str = "
    UPDATE wardkey_staged SET revoked_at = r.revoked_at, enabled = r.enabled,
        imposed = CASE WHEN r.enabled OR imposed LIKE '%\"disabled\"%' THEN imposed
                       WHEN imposed = '{}' THEN '{\"disabled\":true}'
                       ELSE '{\"disabled\":true,' || substr(imposed, 2) END
    FROM wardkey_staged_repeats r WHERE line = r.first;
    DELETE FROM wardkey_staged WHERE mark IN (SELECT mark FROM wardkey_staged_repeats)
        AND line NOT IN (SELECT first FROM wardkey_staged_repeats)";

pub(super) const RECOGNISE: &str = "
    UPDATE wardkey_staged AS s
    SET known = (SELECT key_id FROM wardkey_import_marks m WHERE m.mark = s.mark)
    WHERE EXISTS (SELECT 1 FROM wardkey_import_marks m WHERE m.mark = s.mark);
    UPDATE wardkey_staged AS s
    SET known = (SELECT key_id FROM wardkey_secrets t WHERE t.digest = s.digest)
    WHERE known IS NULL AND EXISTS (SELECT 1 FROM wardkey_secrets t WHERE t.digest = s.digest)";

/// The stored keys that end, each with whether that is for good.
pub(super) const ENDING: &str = "
    WITH ending AS (
        SELECT k.id, s.revoked_at IS NOT NULL AS for_good
        FROM wardkey_staged s JOIN wardkey_keys k ON k.id = s.known
        WHERE k.revoked_at IS NULL AND (s.revoked_at IS NOT NULL OR (k.enabled AND NOT s.enabled))
        UNION
        SELECT k.id, TRUE FROM wardkey_staged s
        JOIN wardkey_import_marks m ON m.mark = s.slot JOIN wardkey_keys k ON k.id = m.key_id
        WHERE s.known IS NULL AND k.revoked_at IS NULL
    )";

pub(super) const COUNT: &str = "
    SELECT count(*) - count(known) AS added, count(known) AS existing,
           (SELECT count(DISTINCT id) FROM ending) AS revoked
    FROM wardkey_staged";

/// Each of the statements from here on takes the time.
pub(super) const INHERIT_ENDS: &str = "
    UPDATE wardkey_staged SET revoked_at = coalesce(revoked_at, ?)
    WHERE known IS NULL AND EXISTS (
        SELECT 1 FROM wardkey_import_marks m LEFT JOIN wardkey_keys k ON k.id = m.key_id
        WHERE m.mark = wardkey_staged.slot AND (k.id IS NULL OR k.revoked_at IS NOT NULL))";

/// These follow `ENDING`.
pub(super) const END: [&str; 2] = [
    "UPDATE wardkey_keys SET revoked_at = ? WHERE revoked_at IS NULL AND root_id IN \
     (SELECT id FROM ending)",
    "UPDATE wardkey_keys
     SET revoked_at = CASE WHEN id IN (SELECT id FROM ending WHERE for_good) THEN ? END,
         enabled = enabled AND id IN (SELECT id FROM ending WHERE for_good),
         imposed = CASE WHEN imposed LIKE '%\"disabled\"%' THEN imposed
                        WHEN imposed = '{}' THEN '{\"disabled\":true}'
                        ELSE '{\"disabled\":true,' || substr(imposed, 2) END
     WHERE id IN (SELECT id FROM ending)",
];

pub(super) const ADD_OWNERS: &str = "
    INSERT INTO wardkey_owners (id, created_at)
    SELECT DISTINCT owner_id, ? FROM wardkey_staged WHERE known IS NULL ON CONFLICT (id) DO NOTHING";

pub(super) const ADD_QUOTAS: &str = "
    INSERT INTO wardkey_quotas (key_id, spent, round, reserved_at)
    SELECT id, spent, 0, ? FROM wardkey_staged WHERE known IS NULL AND spent > 0";

/// This one takes no value.
pub(super) const ADD_THE_REST: &str = "
    UPDATE wardkey_owners SET email = e.email FROM wardkey_staged_emails e
    WHERE e.id = wardkey_owners.id AND wardkey_owners.email IS NULL
        AND e.id IN (SELECT owner_id FROM wardkey_staged WHERE known IS NULL);
    INSERT INTO wardkey_agents (id, owner_id, name, enabled, disabled_by_operator, created_at)
    SELECT agent_id, owner_id, name, agent_enabled, NOT agent_enabled, created_at FROM wardkey_staged
    WHERE known IS NULL AND agent_id IS NOT NULL ORDER BY line;
    INSERT INTO wardkey_agent_services (agent_id, service_name)
    SELECT s.agent_id, g.service FROM wardkey_staged_grants g JOIN wardkey_staged s ON s.line = g.line
    WHERE s.known IS NULL;
    INSERT INTO wardkey_keys (id, owner_id, agent_id, name, prefix, hint, scopes, rate_limits, quota,
                              allowed_ips, metadata, imposed, enabled, created_at, expires_at, revoked_at)
    SELECT id, owner_id, agent_id, name, prefix, hint, scopes, rate_limits, quota,
           allowed_ips, metadata, imposed, enabled, created_at, expires_at, revoked_at
    FROM wardkey_staged WHERE known IS NULL ORDER BY line;
    INSERT INTO wardkey_secrets (digest, key_id, created_at)
    SELECT digest, id, created_at FROM wardkey_staged WHERE known IS NULL AND digest IS NOT NULL;
    INSERT INTO wardkey_secrets (digest, key_id, created_at, lookup, old_hash)
    SELECT stand_in, id, created_at, lookup, old_hash FROM wardkey_staged
    WHERE known IS NULL AND old_hash IS NOT NULL;
    INSERT INTO wardkey_usage_totals (key_id, admitted, last_used_at)
    SELECT id, admitted, last_used_at FROM wardkey_staged
    WHERE known IS NULL AND (admitted > 0 OR last_used_at IS NOT NULL);
    INSERT INTO wardkey_import_marks (mark, key_id)
    SELECT mark, coalesce(known, id) FROM wardkey_staged WHERE TRUE ORDER BY mark ON CONFLICT DO NOTHING;
    INSERT INTO wardkey_import_marks (mark, key_id)
    SELECT slot, min(id) FROM wardkey_staged WHERE known IS NULL AND slot IS NOT NULL GROUP BY slot
    ON CONFLICT (mark) DO UPDATE SET key_id = excluded.key_id";
