use std::time::Duration;

use sqlx::SqlitePool;
use sqlx::sqlite::SqliteConnectOptions;
use tempfile::TempDir;
use wardkey_core::NodeId;
use wardkey_core::store::{Change, ChangeFeed, Lease, ManagementStore};
use wardkey_sqlx::{OpenError, SqlStore};

use crate::{host_migrations, migrated, start_together};

fn file() -> (String, TempDir) {
    let folder = TempDir::new().unwrap();
    (
        format!("sqlite://{}/keys.db?mode=rwc", folder.path().display()),
        folder,
    )
}

mod in_a_file {
    wardkey_testkit::conformance!(async {
        let (url, folder) = super::file();
        (crate::migrated(&url).await, folder)
    });
}

mod in_memory {
    wardkey_testkit::conformance!(async { (crate::migrated("sqlite::memory:").await, ()) });
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_can_start_together() {
    let (url, _folder) = file();
    start_together(&url).await;
}

#[tokio::test]
async fn the_hosts_migrations_and_ours_do_not_disturb_each_other() {
    let (url, _folder) = file();
    let pool = SqlitePool::connect(&url).await.unwrap();
    host_migrations(1).run(&pool).await.unwrap();
    let store = SqlStore::from_pool(pool.clone()).await.unwrap();
    assert!(matches!(
        store.check_format().await,
        Err(OpenError::NotMigrated { found: 0, .. })
    ));
    store.migrate().await.unwrap();
    host_migrations(2).run(&pool).await.unwrap();
    store.check_format().await.unwrap();
    store.close().await;

    let foreign = "SELECT name FROM sqlite_master
                   WHERE name NOT LIKE 'wardkey%' AND name NOT LIKE 'sqlite%' ORDER BY name";
    let names: Vec<String> = sqlx::query_scalar(foreign).fetch_all(&pool).await.unwrap();
    assert_eq!(names, ["_sqlx_migrations", "host_1", "host_2"]);
}

#[tokio::test]
async fn a_database_from_a_newer_release_is_refused() {
    let (url, _folder) = file();
    let store = migrated(&url).await;
    let pool = SqlitePool::connect(&url).await.unwrap();
    sqlx::query("INSERT INTO wardkey_migrations VALUES (999, 0)")
        .execute(&pool)
        .await
        .unwrap();
    for (method, error) in [
        ("migrate", store.migrate().await.unwrap_err()),
        ("check_format", store.check_format().await.unwrap_err()),
    ] {
        let message = error.to_string();
        assert!(
            message.contains("format 999, from a newer release"),
            "{method}: {message}"
        );
    }
}

#[tokio::test]
async fn a_pool_that_would_not_cascade_deletes_is_refused() {
    let pool = SqlitePool::connect_with(SqliteConnectOptions::new().foreign_keys(false)).await;
    let error = SqlStore::from_pool(pool.unwrap()).await.unwrap_err();
    assert!(error.to_string().contains("foreign_keys(true)"), "{error}");
}

#[tokio::test]
async fn pruning_keeps_the_head_and_what_is_recent() {
    let (url, _folder) = file();
    let store = migrated(&url).await;
    let log = "INSERT INTO wardkey_changes (number, kind, subject, at)
               VALUES (1, 'key', 'a', 0), (2, 'new', 'b', unixepoch() * 1000);
               UPDATE wardkey_log SET head = 2";
    sqlx::raw_sql(log)
        .execute(&SqlitePool::connect(&url).await.unwrap())
        .await
        .unwrap();
    store.prune().await.unwrap();
    let page = store.changes(0, 10).await.unwrap();
    assert_eq!(
        (page.head, page.changes),
        (2, vec![(2, Change::Everything)])
    );
}

#[tokio::test]
async fn an_acknowledgement_of_another_entry_with_the_same_number_is_ignored() {
    let store = migrated("sqlite::memory:").await;
    let node = NodeId::from_i64(1);
    let lease = Lease::new(node, "node", Duration::from_secs(3600));
    store.renew(&lease).await.unwrap();
    let transaction = store.begin().await.unwrap();
    transaction.commit(None, &[Change::Import]).await.unwrap();
    let tag = store.changes(0, 10).await.unwrap().head_tag.unwrap();
    for (tag, behind) in [(tag + 1, 1), (tag, 0)] {
        store.acknowledge_tagged(node, 1, tag).await.unwrap();
        assert_eq!(store.backlog(1).await.unwrap().nodes, behind);
    }
}

#[tokio::test]
async fn pruning_keeps_the_tag_of_the_newest_entry_however_old() {
    let (url, _folder) = file();
    let store = migrated(&url).await;
    let log = "INSERT INTO wardkey_changes VALUES (1, 'owner', 'ada', 0, 7);
               UPDATE wardkey_log SET head = 1";
    let pool = SqlitePool::connect(&url).await.unwrap();
    sqlx::raw_sql(log).execute(&pool).await.unwrap();
    store.prune().await.unwrap();
    let page = store.changes(0, 10).await.unwrap();
    assert_eq!(
        (page.head_tag, page.changes),
        (Some(7), vec![(1, Change::Everything)])
    );
}
