//! Each table's statements, and how its rows are read.

pub(crate) mod agents;
pub(crate) mod audit;
pub(crate) mod changes;
pub(crate) mod formats;
pub(crate) mod keys;
pub(crate) mod nodes;
pub(crate) mod owners;
pub(crate) mod services;
pub(crate) mod sessions;

use wardkey_core::store::Paging;

use crate::db::Sql;

/// Ends a statement that has a `WHERE` with one page, newest first.
pub(crate) fn paged(sql: Sql, paging: Paging) -> Sql {
    sql.and("seq < ?", paging.before)
        .push("ORDER BY seq DESC LIMIT")
        .number(paging.limit)
}
