//! A `KeySource` over a key table that the application already has.

use axum::Router;
use axum::routing::get;
use sqlx::SqlitePool;
use wardkey::store::{KeySource, StoreError};
use wardkey::{Digest, KeyFormat, KeyRecord, Principal, RateLimit, Standing, Wardkey};

struct Tokens(SqlitePool);

#[wardkey::async_trait]
impl KeySource for Tokens {
    async fn find(&self, digest: &Digest) -> Result<Option<KeyRecord>, StoreError> {
        let query = sqlx::query_as("SELECT id, account, revoked FROM tokens WHERE sha256 = ?");
        let row = query
            .bind(&digest.as_bytes()[..])
            .fetch_optional(&self.0)
            .await?;
        let Some((id, account, revoked)): Option<(i64, String, bool)> = row else {
            return Ok(None);
        };
        let mut record = KeyRecord::new(*digest, id.to_string().parse()?, account.parse()?);
        record.standing = if revoked {
            Standing::Revoked
        } else {
            Standing::Active
        };
        record.rate_limits = vec![RateLimit::per_minute(60)];
        Ok(Some(record))
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let pool = SqlitePool::connect("sqlite::memory:").await?;
    let token = "tok_only-for-this-example";
    let table =
        "CREATE TABLE tokens (id INTEGER PRIMARY KEY, sha256 BLOB UNIQUE, account, revoked);
                 INSERT INTO tokens VALUES (1, ?, 'ada', FALSE)";
    sqlx::query(table)
        .bind(&Digest::of(token).as_bytes()[..])
        .execute(&pool)
        .await?;

    // With no change feed, a change to the table takes effect within `max_staleness`.
    let wardkey = Wardkey::builder()
        .source(Tokens(pool))
        .key_format(KeyFormat::new("tok_", 20..=64))
        .build()
        .await?;
    let app = Router::new()
        .route(
            "/me",
            get(|who: Principal| async move { who.owner().to_string() }),
        )
        .layer(wardkey.layer());

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!(
        "curl -H 'X-API-Key: {token}' http://{}/me",
        listener.local_addr()?
    );
    Ok(axum::serve(listener, app).await?)
}
