//! Owners, and what erasing one reaches.

use wardkey_core::OwnerId;
use wardkey_core::store::{OwnerRow, StoreError};

use super::unfinished::is_visible;
use crate::db::{ListQuery, Query, Row, Statement};

pub(crate) fn all() -> ListQuery {
    let mut list = ListQuery::new("SELECT * FROM wardkey_owners o");
    list.push(concat!("AND ", is_visible!("owner", "o.id")));
    list
}

pub(crate) fn by_id(id: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(concat!(
        "SELECT * FROM wardkey_owners o WHERE id = $1 AND ",
        is_visible!("owner", "o.id")
    ));
    SQL.bind(id)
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

/// Removes an owner from every table but the log. That deletes keys, so the caller must hold the usage lock.
pub(crate) fn erase(id: &OwnerId) -> [Query; 4] {
    const SQL: [&str; 4] = [
        // Keys, secrets, agents, grants and usage cascade from this.
        "DELETE FROM wardkey_owners WHERE id = $1",
        "DELETE FROM wardkey_sessions WHERE owner_id = $1",
        "UPDATE wardkey_audit SET owner_id = NULL, detail = '{}' WHERE owner_id = $1",
        "UPDATE wardkey_audit SET actor_owner = NULL, address = NULL WHERE actor_owner = $1",
    ];
    SQL.map(|text| Statement::Portable(text).bind(id))
}

pub(crate) fn read(row: &Row) -> Result<OwnerRow, StoreError> {
    let mut owner = OwnerRow::new(row.parse("id")?, row.get("created_at")?);
    owner.email = row.maybe("email")?;
    owner.suspended = row.get("suspended")?;
    Ok(owner)
}
