//! The phases that copy an import's new rows, each in the order of its table's index.
//!
//! An owner, agent or key is listed in `wardkey_import_rows` in the step that adds it, and so counts
//! as absent. Each phase joins the table above it, since an owner may be erased meanwhile.

use super::statements::select_new_owner_limits;
use super::steps::Phase;
use crate::db::Statement;

pub(super) const PHASES: &[Phase] = &[OWNERS, OWNER_LIMITS, KEYS, SECRETS, MARKS];

const OWNERS: Phase = Phase {
    list: Statement::Portable(
        "CREATE TEMP TABLE wardkey_staged_work AS
         SELECT row_number() OVER (ORDER BY id) AS n, id, min(email) AS email FROM (
             SELECT owner_id AS id, NULL AS email, 1 AS has_key
             FROM wardkey_staged WHERE known IS NULL
             UNION ALL SELECT id, email, 0 FROM wardkey_staged_emails) s
         GROUP BY id HAVING max(has_key) = 1",
    ),
    step: Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_import_rows (kind, id)
            SELECT 'owner', id FROM wardkey_staged_work w
            WHERE n > $1 AND n <= $2 AND NOT EXISTS (SELECT 1 FROM wardkey_owners WHERE id = w.id);
            INSERT INTO wardkey_owners (id, email, created_at)
            SELECT id, email, $3 FROM wardkey_staged_work WHERE n > $1 AND n <= $2
            ON CONFLICT (id) DO NOTHING",
        postgres: "
            WITH added AS (
                INSERT INTO wardkey_owners (id, email, created_at)
                SELECT id, email, $3 FROM wardkey_staged_work WHERE n > $1 AND n <= $2
                ON CONFLICT (id) DO NOTHING RETURNING id)
            INSERT INTO wardkey_import_rows (kind, id) SELECT 'owner', id FROM added",
    },
};

/// The limits of the owners who are new. Those of the others change in the last step.
const OWNER_LIMITS: Phase = Phase {
    list: Statement::Portable(concat!(
        "CREATE TEMP TABLE wardkey_staged_work AS
         SELECT row_number() OVER (ORDER BY owner_id) AS n, w.* FROM (",
        select_new_owner_limits!(),
        ") w"
    )),
    step: Statement::Portable(
        "INSERT INTO wardkey_owner_limits (owner_id, counter, rate_limits)
         SELECT owner_id, counter, '[' || rate_limits || ']' FROM wardkey_staged_work w
         WHERE n > $1 AND n <= $2
             AND EXISTS (SELECT 1 FROM wardkey_owners o WHERE o.id = w.owner_id)
             AND EXISTS (
                 SELECT 1 FROM wardkey_import_rows r WHERE r.kind = 'owner' AND r.id = w.owner_id)
         ON CONFLICT DO NOTHING",
    ),
};

/// The staged rows of one step. They are in the order of their lines already, so only the last line
/// is listed. A macro, since `concat!` takes no constants.
macro_rules! from_new_rows {
    () => {
        " FROM wardkey_staged s
          WHERE line > $1 AND line <= $2 AND known IS NULL
              AND EXISTS (SELECT 1 FROM wardkey_owners o WHERE o.id = s.owner_id)"
    };
}

const KEYS: Phase = Phase {
    list: Statement::Portable(
        "CREATE TEMP TABLE wardkey_staged_work AS
         SELECT max(line) AS n FROM wardkey_staged WHERE known IS NULL",
    ),
    step: Statement::Portable(concat!(
        "INSERT INTO wardkey_import_rows (kind, id)
         SELECT 'key', id FROM wardkey_staged WHERE line > $1 AND line <= $2 AND known IS NULL;

         INSERT INTO wardkey_import_rows (kind, id) SELECT 'agent', agent_id",
        from_new_rows!(),
        " AND agent_id IS NOT NULL;

         INSERT INTO wardkey_agents (id, owner_id, name, enabled, disabled_by_operator, created_at)
         SELECT agent_id, owner_id, name, agent_enabled, NOT agent_enabled, created_at",
        from_new_rows!(),
        " AND agent_id IS NOT NULL ORDER BY line;

         INSERT INTO wardkey_keys (id, owner_id, agent_id, name, prefix, hint, scopes, rate_limits,
                                   quota, allowed_ips, metadata, imposed, enabled, created_at,
                                   expires_at, revoked_at)
         SELECT id, owner_id, agent_id, name, prefix, hint, scopes, rate_limits, quota,
                allowed_ips, metadata, imposed, enabled, created_at, expires_at, revoked_at",
        from_new_rows!(),
        " ORDER BY line;

         INSERT INTO wardkey_usage_totals (key_id, admitted, last_used_at)
         SELECT id, admitted, last_used_at",
        from_new_rows!(),
        " AND (admitted > 0 OR last_used_at IS NOT NULL);

         INSERT INTO wardkey_quotas (key_id, spent, round, reserved_at) SELECT id, spent, 0, $3",
        from_new_rows!(),
        " AND spent > 0"
    )),
};

const SECRETS: Phase = Phase {
    list: Statement::Portable(
        "CREATE TEMP TABLE wardkey_staged_work AS
         SELECT row_number() OVER (ORDER BY digest) AS n, s.* FROM (
             SELECT digest, id, created_at, NULL AS lookup, NULL AS old_hash
             FROM wardkey_staged WHERE known IS NULL AND digest IS NOT NULL
             UNION ALL SELECT stand_in, id, created_at, lookup, old_hash
             FROM wardkey_staged WHERE known IS NULL AND old_hash IS NOT NULL) s",
    ),
    step: Statement::Portable(
        "INSERT INTO wardkey_secrets (digest, key_id, created_at, lookup, old_hash)
         SELECT digest, id, created_at, lookup, old_hash FROM wardkey_staged_work w
         WHERE n > $1 AND n <= $2 AND EXISTS (SELECT 1 FROM wardkey_keys k WHERE k.id = w.id)",
    ),
};

/// The marks and slots of the new keys. A slot that a stored key has moves in the last step.
const MARKS: Phase = Phase {
    list: Statement::Portable(
        "CREATE TEMP TABLE wardkey_staged_work AS
         SELECT row_number() OVER (ORDER BY mark) AS n, s.* FROM (
             SELECT mark, id FROM wardkey_staged WHERE known IS NULL
             UNION ALL SELECT slot, min(id) FROM wardkey_staged
             WHERE known IS NULL AND slot IS NOT NULL GROUP BY slot) s",
    ),
    step: Statement::Portable(
        "INSERT INTO wardkey_import_marks (mark, key_id)
         SELECT mark, id FROM wardkey_staged_work WHERE n > $1 AND n <= $2
         ON CONFLICT DO NOTHING",
    ),
};
