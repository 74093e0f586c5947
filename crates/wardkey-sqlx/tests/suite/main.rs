//! The stores, against real databases.
#![allow(clippy::unwrap_used)]

mod activity;
mod journal;
mod pending;
mod postgres;
mod prune;
mod roles;
mod sqlite;

use sqlx::migrate::{Migration, MigrationType, Migrator};
use wardkey_sqlx::SqlStore;

async fn migrated(url: &str) -> SqlStore {
    let store = SqlStore::connect(url).await.unwrap();
    store.migrate().await.unwrap();
    store
}

/// An application's own first `count` migrations.
fn host_migrations(count: i64) -> Migrator {
    let migration = |version| {
        let sql = sqlx::SqlSafeStr::into_sql_str(sqlx::AssertSqlSafe(format!(
            "CREATE TABLE host_{version} (id BIGINT)"
        )));
        Migration::new(version, "host".into(), MigrationType::Simple, sql, false)
    };
    Migrator::with_migrations((1..=count).map(migration).collect())
}

/// Several nodes start on an empty database at once, and exactly one creates the tables.
async fn start_together(url: &str) {
    let starts = (0..6).map(|_| {
        let url = url.to_owned();
        tokio::spawn(async move {
            SqlStore::connect(&url)
                .await
                .unwrap()
                .migrate()
                .await
                .unwrap()
        })
    });
    let found = futures_util::future::try_join_all(starts).await.unwrap();
    assert_eq!(
        found.iter().filter(|format| **format == 0).count(),
        1,
        "{found:?}"
    );
}
