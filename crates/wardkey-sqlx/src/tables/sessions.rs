use wardkey_core::store::{SessionRow, StoreError};
use wardkey_core::{Digest, OwnerId};

use crate::db::{Row, Sql};

pub(crate) fn by_digest(digest: &Digest) -> Sql {
    Sql::new("SELECT * FROM wardkey_sessions WHERE digest = ?").bind(digest)
}

pub(crate) fn insert(session: &SessionRow) -> Sql {
    Sql::new(
        "INSERT INTO wardkey_sessions (digest, owner_id, data, expires_at) VALUES (?, ?, ?, ?)",
    )
    .push("ON CONFLICT DO NOTHING RETURNING 1")
    .bind(&session.digest)
    .bind(&session.owner)
    .bind(&session.data)
    .bind(session.expires_at)
}

pub(crate) fn trim(owner: &OwnerId) -> Sql {
    let sql = "
        DELETE FROM wardkey_sessions WHERE owner_id = ? AND expires_at <= (
            SELECT expires_at FROM wardkey_sessions WHERE owner_id = ?
            ORDER BY expires_at DESC LIMIT 1 OFFSET 1000)";
    Sql::new(sql).bind(owner).bind(owner)
}

pub(crate) fn delete(digest: &Digest) -> Sql {
    Sql::new("DELETE FROM wardkey_sessions WHERE digest = ?").bind(digest)
}

pub(crate) fn read(row: &Row) -> Result<SessionRow, StoreError> {
    Ok(SessionRow::new(
        row.get("digest")?,
        row.parse("owner_id")?,
        row.get("data")?,
        row.get("expires_at")?,
    ))
}
