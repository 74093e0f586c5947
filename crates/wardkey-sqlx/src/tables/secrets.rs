//! The digests of keys' secrets. A key has one current secret, and after a rotation one that ends.

use wardkey_core::store::SecretRow;
use wardkey_core::{Clock, Digest, KeyId, SystemClock, Timestamp};

use crate::db::{Query, Statement, json};

pub(crate) fn insert(secret: &SecretRow) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_secrets (digest, key_id, created_at) VALUES ($1, $2, $3)",
    );
    SQL.bind(&secret.digest)
        .bind(&secret.key)
        .bind(secret.created_at)
}

/// The statements that remove the secrets which `$condition` picks by the value `$1`. Their digests
/// are kept apart, where no lookup finds them.
macro_rules! remove_where {
    ($condition:literal, $value:expr) => {{
        const KEEP: Statement = Statement::Portable(concat!(
            "INSERT INTO wardkey_removed_secrets (digest, key_id, at)
             SELECT digest, key_id, $2 FROM wardkey_secrets WHERE ",
            $condition,
            " ON CONFLICT (digest) DO NOTHING"
        ));
        const DELETE: Statement =
            Statement::Portable(concat!("DELETE FROM wardkey_secrets WHERE ", $condition));
        vec![
            KEEP.bind($value).bind(SystemClock::default().now()),
            DELETE.bind($value),
        ]
    }};
}

pub(crate) fn delete(digest: &Digest) -> Vec<Query> {
    remove_where!("digest = $1", digest)
}

/// Deletes the previous secret of the key that has this digest.
pub(crate) fn delete_previous(digest: &Digest) -> Vec<Query> {
    remove_where!(
        "ends_at IS NOT NULL AND key_id = (SELECT key_id FROM wardkey_secrets WHERE digest = $1)",
        digest
    )
}

/// Leaves only the key's newest secret, ending at `ends_at`; with `None`, leaves none.
pub(crate) fn end(key: &KeyId, ends_at: Option<Timestamp>) -> Vec<Query> {
    const END: Statement =
        Statement::Portable("UPDATE wardkey_secrets SET ends_at = $1 WHERE key_id = $2");
    let Some(ends_at) = ends_at else {
        return remove_where!("key_id = $1", key);
    };
    let mut queries = remove_where!("key_id = $1 AND ends_at IS NOT NULL", key);
    queries.push(END.bind(ends_at).bind(key));
    queries
}

/// Selects the `digest` and `key_id` of those of `digests` that were removed from a key.
pub(crate) fn removed_among(digests: &[Digest]) -> Query {
    const SQL: Statement = Statement::PerDialect {
        sqlite: "
            SELECT digest, key_id FROM wardkey_removed_secrets
            WHERE digest IN (SELECT unhex(value) FROM json_each($1))",
        postgres: "
            SELECT digest, key_id FROM wardkey_removed_secrets WHERE digest = ANY (ARRAY(
                SELECT decode(value, 'hex') FROM json_array_elements_text(CAST($1 AS json))))",
    };
    let in_hex = digests.iter().map(|digest| hex::encode(digest.as_bytes()));
    SQL.bind(json(&Vec::from_iter(in_hex)))
}
