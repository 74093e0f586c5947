use wardkey_core::KeyFormat;
use wardkey_core::store::StoreError;

use crate::db::{Row, Sql};

pub(crate) fn all() -> Sql {
    Sql::new("SELECT * FROM wardkey_key_formats")
}

pub(crate) fn insert(format: &KeyFormat) -> Sql {
    let (shortest, longest) = format.length().into_inner();
    Sql::new("INSERT INTO wardkey_key_formats (prefix, shortest, longest, old_hashes)")
        .push("VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING")
        .bind(format.prefix())
        .bind(shortest as u64)
        .bind(longest as u64)
        .bind(format.has_old_hashes())
}

pub(crate) fn read(row: &Row) -> Result<KeyFormat, StoreError> {
    let length = row.get::<u64>("shortest")?.try_into()?..=row.get::<u64>("longest")?.try_into()?;
    Ok(
        KeyFormat::new(row.get::<String>("prefix")?, length)
            .with_old_hashes(row.get("old_hashes")?),
    )
}
