//! The change log: its entries, and the head that holds the last entry's number.

use wardkey_core::OwnerId;
use wardkey_core::store::{Change, ChangePage, StoreError};

use crate::db::{Query, Row, Statement, json};

/// Moves the head to the entries that were just appended, and tells the listeners at the commit.
pub(crate) const PUBLISH: Statement = Statement::PerDialect {
    sqlite: "UPDATE wardkey_log SET head = (SELECT max(number) FROM wardkey_changes)",
    postgres: "
        UPDATE wardkey_log SET head = (SELECT max(number) FROM wardkey_changes);
        NOTIFY wardkey_changes",
};

/// Inserts the entries, numbered from the one after `head`, each with a random tag.
pub(crate) fn append(head: u64, changes: &[Change]) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            INSERT INTO wardkey_changes (number, kind, subject, at, tag)
            SELECT CAST(value ->> 0 AS BIGINT), value ->> 1, value ->> 2,
                   CAST(unixepoch('subsec') * 1000 AS BIGINT), random() & 0xFFFFFFFFFFFFF
            FROM json_each($1)",
        postgres: "
            INSERT INTO wardkey_changes (number, kind, subject, at, tag)
            SELECT CAST(value ->> 0 AS BIGINT), value ->> 1, value ->> 2,
                   CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT),
                   CAST(random() * 2 ^ 52 AS BIGINT)
            FROM jsonb_array_elements(CAST($1 AS jsonb))",
    };
    let mut entries = Vec::new();
    for (number, change) in (head + 1..).zip(changes) {
        let (kind, subject) = columns(change);
        entries.push((number, kind, subject));
    }
    SQL.bind(json(&entries))
}

/// Replaces the entries that name an owner who is being erased.
pub(crate) fn anonymise(owner: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_changes SET kind = $1, subject = $2 WHERE kind = 'owner' AND subject = $3",
    );
    let (kind, subject) = columns(&Change::erasure_of(owner));
    SQL.bind(kind).bind(subject).bind(owner)
}

/// An entry's kind and subject.
fn columns(change: &Change) -> (&'static str, String) {
    match change {
        Change::Key(id) => ("key", id.into()),
        Change::Agent(id) => ("agent", id.into()),
        Change::Owner(id) => ("owner", id.into()),
        Change::Service(name) => ("service", name.into()),
        Change::Erased(checksum) => ("erased", checksum.to_string()),
        Change::Plans => ("plans", String::new()),
        Change::Import => ("import", String::new()),
        _ => ("everything", String::new()),
    }
}

/// Selects the head and the entries after a number, from one snapshot. With no entries there is
/// still one row, for the head.
pub(crate) fn page(after: u64, limit: u32) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT l.head, c.number, c.kind, c.subject,
             (SELECT coalesce(tag, at) FROM wardkey_changes WHERE number = l.head) AS head_tag,
             (SELECT coalesce(tag, at) FROM wardkey_changes WHERE number = $1) AS after_tag
         FROM (SELECT head FROM wardkey_log LIMIT 1) l
         LEFT JOIN (SELECT * FROM wardkey_changes WHERE number > $1 ORDER BY number LIMIT $2) c
             ON TRUE
         ORDER BY c.number",
    );
    SQL.bind(after).bind(limit)
}

pub(crate) fn read_page(rows: &[Row]) -> Result<ChangePage, StoreError> {
    let first = Row::only(rows)?;
    let mut entries = Vec::new();
    for row in rows {
        if let Some(number) = row.maybe("number")? {
            entries.push((number, read(row)?));
        }
    }
    let mut page = ChangePage::new(first.get("head")?, entries);
    page.head_tag = first.maybe("head_tag")?;
    page.after_tag = first.maybe("after_tag")?;
    Ok(page)
}

/// Reads an entry. One that cannot be understood makes every key stale.
fn read(row: &Row) -> Result<Change, StoreError> {
    let subject: String = row.get("subject")?;
    let change = match row.get::<String>("kind")?.as_str() {
        "key" => subject.parse().map(Change::Key).ok(),
        "agent" => subject.parse().map(Change::Agent).ok(),
        "owner" => subject.parse().map(Change::Owner).ok(),
        "service" => subject.parse().map(Change::Service).ok(),
        "erased" => subject.parse().map(Change::Erased).ok(),
        "plans" => Some(Change::Plans),
        "import" => Some(Change::Import),
        _ => None,
    };
    Ok(change.unwrap_or(Change::Everything))
}
