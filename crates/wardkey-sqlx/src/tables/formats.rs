//! The shapes of imported keys, which verifiers look up although Wardkey did not generate them.

use wardkey_core::KeyFormat;
use wardkey_core::store::StoreError;

use crate::db::{Query, Row, Statement};

pub(crate) const ALL: Statement = Statement::Portable("SELECT * FROM wardkey_key_formats");

pub(crate) fn insert(format: &KeyFormat) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_key_formats (prefix, shortest, longest, old_hashes)
         VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
    );
    let (shortest, longest) = format.length().into_inner();
    SQL.bind(format.prefix())
        .bind(shortest)
        .bind(longest)
        .bind(format.has_old_hashes())
}

pub(crate) fn read(row: &Row) -> Result<KeyFormat, StoreError> {
    let shortest = row.get::<u64>("shortest")?.try_into()?;
    let longest = row.get::<u64>("longest")?.try_into()?;
    let format = KeyFormat::new(row.get::<String>("prefix")?, shortest..=longest);
    Ok(format.with_old_hashes(row.get("old_hashes")?))
}
