//! The services that agents can be granted.

use std::collections::BTreeSet;

use wardkey_core::store::{ServiceRow, StoreError};
use wardkey_core::{OwnerId, ServiceName};

use crate::db::{ListQuery, Query, Row, Statement, json};

pub(crate) fn by_name(name: &ServiceName) -> Query {
    const SQL: Statement = Statement::Portable("SELECT * FROM wardkey_services WHERE name = $1");
    SQL.bind(name)
}

/// Selects the `name` of those of `names` that are stored.
pub(crate) fn stored_among(names: &BTreeSet<&ServiceName>) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "SELECT name FROM wardkey_services WHERE name IN (SELECT value FROM json_each($1))",
        postgres: "
            SELECT name FROM wardkey_services
            WHERE name = ANY (ARRAY(SELECT json_array_elements_text(CAST($1 AS json))))",
    };
    SQL.bind(json(names))
}

pub(crate) fn grantable_by(owner: Option<&OwnerId>) -> ListQuery {
    let mut list = ListQuery::new("SELECT * FROM wardkey_services");
    if let Some(owner) = owner {
        list.push("AND (open OR owner_id =")
            .push_bind(owner)
            .push(")");
    }
    list
}

pub(crate) fn put(service: &ServiceRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_services (name, description, owner_id, open, created_at)
         VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (name) DO UPDATE
         SET description = excluded.description, owner_id = excluded.owner_id,
             open = excluded.open",
    );
    SQL.bind(&service.name)
        .bind(service.description.as_ref())
        .bind(service.owner.as_ref())
        .bind(service.open)
        .bind(service.created_at)
}

pub(crate) fn delete(name: &ServiceName) -> Query {
    const SQL: Statement = Statement::Portable("DELETE FROM wardkey_services WHERE name = $1");
    SQL.bind(name)
}

pub(crate) fn read(row: &Row) -> Result<ServiceRow, StoreError> {
    let mut service = ServiceRow::new(row.parse("name")?, row.get("created_at")?);
    service.description = row.maybe("description")?;
    service.owner = row.maybe_parse("owner_id")?;
    service.open = row.get("open")?;
    Ok(service)
}
