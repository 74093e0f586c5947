//! Owners, and what erasing one reaches.

use wardkey_core::store::{OwnerRow, StoreError};
use wardkey_core::{Level, OwnerId, OwnerRecord};

use super::limits::{self, join_owner_limits, owner_limit_columns};
use super::unfinished::is_visible;
use crate::db::{ListQuery, Query, Row, Statement};

/// What [`read`] needs. A macro, since `concat!` takes no constants.
macro_rules! select_owners {
    () => {
        concat!(
            "SELECT o.*, ",
            owner_limit_columns!(),
            " FROM wardkey_owners o",
            join_owner_limits!()
        )
    };
}

pub(crate) fn all() -> ListQuery {
    let mut list = ListQuery::new(select_owners!());
    list.push(concat!("AND ", is_visible!("owner", "o.id")));
    list
}

pub(crate) fn by_id(id: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        select_owners!(),
        "WHERE o.id = $1 AND ",
        is_visible!("owner", "o.id")
    ));
    SQL.bind(id)
}

/// Selects one row for [`read_record`], also for an owner who is not stored.
pub(crate) fn record(id: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        "SELECT o.suspended, ",
        owner_limit_columns!(),
        ", (SELECT '[' || coalesce(string_agg(w.data, ','), '') || ']'
            FROM wardkey_saved_windows w WHERE w.key_id = $2) AS saved_windows
         FROM (SELECT 1 AS one) always LEFT JOIN wardkey_owners o ON o.id = $1 AND ",
        is_visible!("owner", "o.id"),
        join_owner_limits!()
    ));
    SQL.bind(id).bind(&Level::Owner.counter(id))
}

pub(crate) fn put(owner: &OwnerRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_owners (id, email, suspended, created_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT (id) DO UPDATE SET email = excluded.email, suspended = excluded.suspended",
    );
    SQL.bind(&owner.id)
        .bind(owner.email.as_ref())
        .bind(owner.suspended)
        .bind(owner.created_at)
}

/// Adds an owner on first use. A node of 0.1.0 takes no lock on owners, and may have just added
/// this one as suspended, so that is kept.
pub(crate) fn add(owner: &OwnerRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_owners (id, email, created_at) VALUES ($1, $2, $3)
         ON CONFLICT (id) DO UPDATE SET email = excluded.email",
    );
    SQL.bind(&owner.id)
        .bind(owner.email.as_ref())
        .bind(owner.created_at)
}

/// Makes an owner whom an unfinished import has copied an ordinary one, who stays if it fails.
pub(crate) fn adopt(id: &OwnerId) -> Query {
    const SQL: Statement =
        Statement::Portable("DELETE FROM wardkey_import_rows WHERE kind = 'owner' AND id = $1");
    SQL.bind(id)
}

/// Removes an owner from every table but the log. That deletes keys, so the caller must hold the
/// usage lock.
pub(crate) fn erase(id: &OwnerId) -> [Query; 9] {
    macro_rules! where_theirs {
        () => {
            " WHERE key_id IN (
                 SELECT id FROM wardkey_keys WHERE owner_id = $1
                 UNION ALL SELECT counter FROM wardkey_agent_limits
                 WHERE agent_id IN (SELECT id FROM wardkey_agents WHERE owner_id = $1)
                 UNION ALL SELECT $2)"
        };
    }
    const SQL: [&str; 9] = [
        // A node that still holds a block would bring a deleted row back, with all that it has
        // spent. So the row starts a new round, and is pruned a day after its last use.
        concat!(
            "UPDATE wardkey_level_quotas
             SET spent = 0, round = round + 1, month_carried = NULL, total_carried = NULL,
                 owner_id = NULL",
            where_theirs!()
        ),
        concat!("DELETE FROM wardkey_quota_holdings", where_theirs!()),
        concat!("DELETE FROM wardkey_saved_windows", where_theirs!()),
        "DELETE FROM wardkey_token_usage WHERE key_id = $2",
        "DELETE FROM wardkey_update_times WHERE target IN (
             SELECT id FROM wardkey_keys WHERE owner_id = $1
             UNION ALL SELECT id FROM wardkey_agents WHERE owner_id = $1)",
        // An actor that is no key of theirs is the name of a person who acted for them.
        "UPDATE wardkey_audit SET actor_owner = NULL, address = NULL,
             actor = CASE WHEN actor IN (SELECT id FROM wardkey_keys WHERE owner_id = $1)
                          THEN actor ELSE 'user' END
         WHERE actor_owner = $1",
        // Keys, secrets, agents, grants, limits and the keys' usage and refusals cascade from this.
        "DELETE FROM wardkey_owners WHERE id = $1",
        "DELETE FROM wardkey_sessions WHERE owner_id = $1",
        "UPDATE wardkey_audit SET owner_id = NULL, detail = '{}' WHERE owner_id = $1",
    ];
    let counter = Level::Owner.counter(id);
    SQL.map(|text| Statement::Portable(text).bind(id).bind(&counter))
}

pub(crate) fn read(row: &Row) -> Result<OwnerRow, StoreError> {
    let mut owner = OwnerRow::new(row.parse("id")?, row.get("created_at")?);
    owner.email = row.maybe("email")?;
    owner.suspended = row.get("suspended")?;
    owner.limits = limits::read_of_owner(row)?;
    Ok(owner)
}

pub(crate) fn read_record(row: &Row) -> Result<OwnerRecord, StoreError> {
    let mut owner = OwnerRecord::default();
    owner.suspended = row.maybe("suspended")?.unwrap_or(false);
    owner.limits = limits::read_of_owner(row)?;
    owner.saved_windows = row.json("saved_windows")?;
    Ok(owner)
}
