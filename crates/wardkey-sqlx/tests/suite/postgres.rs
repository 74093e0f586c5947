use std::path::Path;

use sqlx::PgPool;
use wardkey_core::store::{Change, ChangeFeed, ManagementStore};
use wardkey_harness::{Certificate, PgBouncer, Postgres};
use wardkey_sqlx::{OpenError, SqlStore};

use crate::{host_migrations, migrated, start_together};

mod direct {
    wardkey_testkit::conformance!([#[ignore = "needs PostgreSQL"]] async {
        let postgres = super::Postgres::start();
        (crate::migrated(&postgres.url()).await, postgres)
    });
}

mod behind_pgbouncer {
    wardkey_testkit::conformance!([#[ignore = "needs PostgreSQL and PgBouncer"]] async {
        let bouncer = super::PgBouncer::start();
        (crate::migrated(&bouncer.url()).await, bouncer)
    });
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn nodes_can_start_together() {
    start_together(&Postgres::start().url()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn nodes_can_start_together_behind_pgbouncer() {
    start_together(&PgBouncer::start().url()).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_hosts_migrations_and_ours_do_not_disturb_each_other() {
    let postgres = Postgres::start();
    let pool = PgPool::connect(&postgres.url()).await.unwrap();
    host_migrations(1).run(&pool).await.unwrap();
    let store = SqlStore::from_pool(pool.clone()).await.unwrap();
    assert!(matches!(
        store.check_format().await,
        Err(OpenError::NotMigrated { found: 0, .. })
    ));
    let host = host_migrations(2);
    let (ours, theirs) = tokio::join!(store.migrate(), host.run(&pool));
    assert_eq!((ours.unwrap(), theirs.unwrap()), (0, ()));
    let foreign = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename NOT LIKE \
     'wardkey%' ORDER BY 1";
    assert_eq!(postgres.sql(foreign), "_sqlx_migrations\nhost_1\nhost_2");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_from_a_newer_release_is_refused() {
    let postgres = Postgres::start();
    let store = migrated(&postgres.url()).await;
    postgres.sql("INSERT INTO wardkey_migrations VALUES (999, 0)");
    assert!(matches!(
        store.migrate().await,
        Err(OpenError::TooNew { found: 999, .. })
    ));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn tls_is_verified_against_the_given_authority() {
    let postgres = Postgres::start();
    let authority = postgres.enable_tls();
    let url = postgres
        .url()
        .replace("sslmode=disable", "sslmode=verify-full");
    let untrusted = SqlStore::connect(&url).await.unwrap_err().to_string();
    assert!(untrusted.contains("certificate"), "{untrusted}");
    let _store = migrated(&format!("{url}&sslrootcert={}", authority.display())).await;
    assert_ne!(
        postgres.sql("SELECT count(*) FROM pg_stat_ssl WHERE ssl"),
        "0"
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_commit_notifies_listeners() {
    let postgres = Postgres::start();
    let store = migrated(&postgres.url()).await;
    let mut listener = sqlx::postgres::PgListener::connect(&postgres.url())
        .await
        .unwrap();
    listener.listen("wardkey_changes").await.unwrap();
    store
        .begin()
        .await
        .unwrap()
        .commit(None, &[Change::Everything])
        .await
        .unwrap();
    tokio::time::timeout(std::time::Duration::from_secs(30), listener.recv())
        .await
        .unwrap()
        .unwrap();
    assert_eq!(store.changes(0, 10).await.unwrap().head, 1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_required_connection_is_verified_once_an_authority_is_named() {
    let postgres = Postgres::start();
    let right = postgres.enable_tls();
    let wrong = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&wrong, Certificate::for_loopback().pem).unwrap();
    let url = postgres.url().replace("=disable", "=require");
    let with = |authority: &Path| format!("{url}&sslrootcert={}", authority.display());

    SqlStore::connect(&url).await.unwrap();
    SqlStore::connect(&with(&right)).await.unwrap();
    for (authority, cause) in [
        (wrong.path(), "certificate"),
        (Path::new("missing.pem"), "sslrootcert"),
    ] {
        let error = SqlStore::connect(&with(authority)).await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_url_that_psql_takes_reaches_the_same_role_and_schema() {
    let postgres = Postgres::start();
    postgres.sql("CREATE ROLE ada LOGIN PASSWORD 'a#b?c+d'; CREATE SCHEMA auth AUTHORIZATION ada");
    postgres.require_password_of("ada");
    let url = |password: &str| {
        let url = postgres
            .url()
            .replace("wardkey@", &format!("ada:{password}@"));
        format!("{url}&options=-c%20search_path%3Dauth&connect_timeout=5")
    };
    SqlStore::connect(&url("a")).await.unwrap_err();
    migrated(&url("a#b?c+d")).await;
    let schemas = "SELECT DISTINCT schemaname FROM pg_tables WHERE tablename LIKE 'wardkey%'";
    assert_eq!(postgres.sql(schemas), "auth");
}
