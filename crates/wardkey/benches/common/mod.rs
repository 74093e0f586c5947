//! Fills a database with keys, far faster than creating each would.

#![allow(dead_code, reason = "each benchmark uses a part")]

pub(crate) mod drive;

use serde_json::json;
use wardkey::{KeyPrefix, Secret, SqlStore};

/// Makes a SQLite database with `count` keys of 1,000 owners, each with a scope and a rate limit
/// that no benchmark reaches. Returns its URL and the secrets.
pub(crate) async fn populate(
    folder: &tempfile::TempDir,
    count: usize,
) -> Result<(String, Vec<Secret>), Box<dyn std::error::Error>> {
    let url = format!("sqlite://{}/{count}.db", folder.path().display());
    SqlStore::connect(&url).await?.migrate().await?;
    let pool = sqlx::SqlitePool::connect(&url).await?;
    let secrets = (0..count)
        .map(|_| Secret::generate(&KeyPrefix::KEY))
        .collect::<Result<Vec<_>, _>>()?;
    let digests: Vec<String> = secrets
        .iter()
        .map(|secret| hex::encode(secret.digest().as_bytes()))
        .collect();
    let fill = "
        PRAGMA cache_size = -500000;
        CREATE TEMP TABLE given AS
        SELECT key AS n, 'key_' || substr(value, 1, 19) AS id, unhex(value) AS digest FROM json_each(?);
        INSERT INTO wardkey_owners (id, created_at) SELECT 'owner-' || n, 0 FROM given WHERE n < 1000;
        INSERT INTO wardkey_keys (id, owner_id, name, prefix, hint, scopes, rate_limits, created_at)
        SELECT id, 'owner-' || (n % 1000), 'key ' || n, 'wk', 'wk_000000', '[\"reports:read\"]', ?, n FROM given;
        INSERT INTO wardkey_secrets (digest, key_id, created_at) SELECT digest, id, 0 FROM given";
    let rate_limits = r#"[{"limit":1000000000,"windowSeconds":60}]"#;
    sqlx::query(fill)
        .bind(json!(digests).to_string())
        .bind(rate_limits)
        .execute(&pool)
        .await?;
    pool.close().await;
    Ok((url, secrets))
}
