//! The creations and rotations that came with an idempotency key.

use wardkey_core::Digest;
use wardkey_core::store::{IdempotentCall, StoreError};

use crate::db::{Query, Row, Statement};

pub(crate) fn by_id(id: &Digest) -> Query {
    const SQL: Statement =
        Statement::Portable("SELECT * FROM wardkey_idempotent_calls WHERE id = $1");
    SQL.bind(id)
}

pub(crate) fn put(call: &IdempotentCall) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_idempotent_calls (id, request, key_id, secret, at)
         VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (id) DO UPDATE SET request = $2, key_id = $3, secret = $4, at = $5",
    );
    SQL.bind(&call.id)
        .bind(&call.request)
        .bind(&call.key)
        .bind(&call.secret)
        .bind(call.at)
}

pub(crate) fn read(row: &Row) -> Result<IdempotentCall, StoreError> {
    Ok(IdempotentCall::new(
        row.get("id")?,
        row.get("request")?,
        row.parse("key_id")?,
        row.get("secret")?,
        row.get("at")?,
    ))
}
