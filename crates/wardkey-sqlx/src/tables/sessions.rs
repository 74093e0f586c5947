//! The console's sessions.

use wardkey_core::store::{SessionRow, StoreError};
use wardkey_core::{Digest, OwnerId};

use crate::db::{Query, Row, Statement};

pub(crate) fn by_digest(digest: &Digest) -> Query {
    const SQL: Statement = Statement::Portable("SELECT * FROM wardkey_sessions WHERE digest = $1");
    SQL.bind(digest)
}

/// Inserts a session. Returns no row if its digest is stored already.
pub(crate) fn insert(session: &SessionRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_sessions (digest, owner_id, data, expires_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT DO NOTHING RETURNING 1",
    );
    SQL.bind(&session.digest)
        .bind(&session.owner)
        .bind(&session.data)
        .bind(session.expires_at)
}

/// Keeps at most the 1000 sessions of an owner that expire last.
pub(crate) fn trim(owner: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(
        "DELETE FROM wardkey_sessions WHERE owner_id = $1 AND expires_at <= (
             SELECT expires_at FROM wardkey_sessions WHERE owner_id = $1
             ORDER BY expires_at DESC LIMIT 1 OFFSET 1000)",
    );
    SQL.bind(owner)
}

pub(crate) fn delete(digest: &Digest) -> Query {
    const SQL: Statement = Statement::Portable("DELETE FROM wardkey_sessions WHERE digest = $1");
    SQL.bind(digest)
}

pub(crate) fn read(row: &Row) -> Result<SessionRow, StoreError> {
    Ok(SessionRow::new(
        row.get("digest")?,
        row.parse("owner_id")?,
        row.get("data")?,
        row.get("expires_at")?,
    ))
}
