use wardkey_core::store::{Change, StoreError};

use crate::db::{Row, Sql};

pub(crate) fn insert(number: u64, change: &Change) -> Sql {
    let (kind, subject) = match change {
        Change::Key(id) => ("key", id.as_str()),
        Change::Agent(id) => ("agent", id.as_str()),
        Change::Owner(id) => ("owner", id.as_str()),
        Change::Service(name) => ("service", name.as_str()),
        Change::Import => ("import", ""),
        _ => ("everything", ""),
    };
    Sql::new("INSERT INTO wardkey_changes (number, kind, subject, at) VALUES (?, ?, ?, {NOW})")
        .bind(number)
        .bind(kind)
        .bind(subject)
}

/// The entry in a row, if it has one. What cannot be understood makes every key stale.
pub(crate) fn read(row: &Row) -> Result<Option<(u64, Change)>, StoreError> {
    let Some(number) = row.maybe("number")? else {
        return Ok(None);
    };
    let subject: String = row.get("subject")?;
    let change = match row.get::<String>("kind")?.as_str() {
        "key" => subject.parse().map(Change::Key).ok(),
        "agent" => subject.parse().map(Change::Agent).ok(),
        "owner" => subject.parse().map(Change::Owner).ok(),
        "service" => subject.parse().map(Change::Service).ok(),
        "import" => Some(Change::Import),
        _ => None,
    };
    Ok(Some((number, change.unwrap_or(Change::Everything))))
}
