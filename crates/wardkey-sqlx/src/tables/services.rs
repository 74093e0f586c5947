use wardkey_core::store::{ServiceRow, StoreError};
use wardkey_core::{OwnerId, ServiceName};

use crate::db::{Row, Sql};

pub(crate) fn by_name(name: &ServiceName) -> Sql {
    Sql::new("SELECT * FROM wardkey_services WHERE name = ?").bind(name)
}

pub(crate) fn grantable_by(owner: Option<&OwnerId>) -> Sql {
    Sql::new("SELECT * FROM wardkey_services WHERE TRUE").and("(open OR owner_id = ?)", owner)
}

pub(crate) fn put(service: &ServiceRow) -> Sql {
    Sql::new(
        "INSERT INTO wardkey_services (name, description, owner_id, open, created_at)
         VALUES (?, ?, ?, ?, ?)
         ON CONFLICT (name) DO UPDATE
         SET description = excluded.description, owner_id = excluded.owner_id, open = excluded.open",
    )
    .bind(&service.name)
    .bind(service.description.as_ref())
    .bind(service.owner.as_ref())
    .bind(service.open)
    .bind(service.created_at)
}

pub(crate) fn delete(name: &ServiceName) -> Sql {
    Sql::new("DELETE FROM wardkey_services WHERE name = ?").bind(name)
}

pub(crate) fn read(row: &Row) -> Result<ServiceRow, StoreError> {
    let mut service = ServiceRow::new(row.parse("name")?, row.get("created_at")?);
    service.description = row.maybe("description")?;
    service.owner = row.maybe_parse("owner_id")?;
    service.open = row.get("open")?;
    Ok(service)
}
