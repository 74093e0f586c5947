//! The digests of keys' secrets. A key has one current secret, and after a rotation one that ends.

use wardkey_core::store::SecretRow;
use wardkey_core::{Digest, KeyId, Timestamp};

use crate::db::{Query, Statement};

pub(crate) fn insert(secret: &SecretRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_secrets (digest, key_id, created_at) VALUES ($1, $2, $3)",
    );
    SQL.bind(&secret.digest)
        .bind(&secret.key)
        .bind(secret.created_at)
}

pub(crate) fn delete(digest: &Digest) -> Query {
    const SQL: Statement = Statement::Portable("DELETE FROM wardkey_secrets WHERE digest = $1");
    SQL.bind(digest)
}

/// Deletes the previous secret of the key that has this digest.
pub(crate) fn delete_previous(digest: &Digest) -> Query {
    const SQL: Statement = Statement::Portable(
        "DELETE FROM wardkey_secrets
         WHERE ends_at IS NOT NULL
             AND key_id = (SELECT key_id FROM wardkey_secrets WHERE digest = $1)",
    );
    SQL.bind(digest)
}

/// Leaves only the key's newest secret, ending at `ends_at`; with `None`, leaves none.
pub(crate) fn end(key: &KeyId, ends_at: Option<Timestamp>) -> Vec<Query> {
    const DELETE_ALL: Statement =
        Statement::Portable("DELETE FROM wardkey_secrets WHERE key_id = $1");
    const DELETE_PREVIOUS: Statement = Statement::Portable(
        "DELETE FROM wardkey_secrets WHERE key_id = $1 AND ends_at IS NOT NULL",
    );
    const END: Statement =
        Statement::Portable("UPDATE wardkey_secrets SET ends_at = $1 WHERE key_id = $2");
    match ends_at {
        Some(ends_at) => vec![DELETE_PREVIOUS.bind(key), END.bind(ends_at).bind(key)],
        None => vec![DELETE_ALL.bind(key)],
    }
}
