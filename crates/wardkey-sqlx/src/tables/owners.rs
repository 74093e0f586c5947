use wardkey_core::OwnerId;
use wardkey_core::store::{OwnerRow, StoreError};

use crate::db::{Row, Sql};

pub(crate) fn all() -> Sql {
    Sql::new("SELECT * FROM wardkey_owners WHERE TRUE")
}

pub(crate) fn by_id(id: &OwnerId) -> Sql {
    all().and("id = ?", Some(id))
}

pub(crate) fn put(owner: &OwnerRow) -> Sql {
    Sql::new(
        "INSERT INTO wardkey_owners (id, email, suspended, created_at) VALUES (?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET email = excluded.email, suspended = excluded.suspended",
    )
    .bind(&owner.id)
    .bind(owner.email.as_ref())
    .bind(owner.suspended)
    .bind(owner.created_at)
}

pub(crate) fn erase(id: &OwnerId) -> impl Iterator<Item = Sql> {
    let statements = [
        // Keys, secrets, agents, grants and usage cascade from this.
        "DELETE FROM wardkey_owners WHERE id = ?",
        "DELETE FROM wardkey_sessions WHERE owner_id = ?",
        "UPDATE wardkey_audit SET owner_id = NULL, detail = '{}' WHERE owner_id = ?",
        "UPDATE wardkey_audit SET actor_owner = NULL, address = NULL WHERE actor_owner = ?",
        "UPDATE wardkey_changes SET kind = 'everything', subject = ''
         WHERE kind = 'owner' AND subject = ?",
    ];
    let lock = Sql::new("{LOCK_USAGE} SELECT 1");
    [lock]
        .into_iter()
        .chain(statements.map(|text| Sql::new(text).bind(id)))
}

pub(crate) fn read(row: &Row) -> Result<OwnerRow, StoreError> {
    let mut owner = OwnerRow::new(row.parse("id")?, row.get("created_at")?);
    owner.email = row.maybe("email")?;
    owner.suspended = row.get("suspended")?;
    Ok(owner)
}
