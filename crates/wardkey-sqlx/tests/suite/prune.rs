//! How long each kind of row is kept.

use sqlx::{AssertSqlSafe, Row, SqlitePool};
use tempfile::TempDir;
use wardkey_core::{Clock, SystemClock};
use wardkey_harness::Postgres;

use crate::migrated;

const MINUTE: i64 = 60_000;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// Rows that are a minute too old, which have the number 1, and a minute younger than that limit,
/// which have the number 2.
fn rows_on_both_sides_of_each_limit() -> String {
    let now = SystemClock::default().now().as_millis();
    let mut sql = String::from(
        "INSERT INTO wardkey_owners (id, created_at) VALUES ('ada', 0);
         INSERT INTO wardkey_keys (id, owner_id, name, prefix, hint, created_at)
         VALUES ('root', 'ada', '', '', '', 0);",
    );
    for (number, now) in [(1, now - MINUTE), (2, now + MINUTE)] {
        sql += &format!(
            "INSERT INTO wardkey_keys (id, owner_id, name, prefix, hint, created_at, root_id,
                                       expires_at)
             VALUES ('{number}', 'ada', '', '', '', {number}, 'root', {now} - {HOUR});
             INSERT INTO wardkey_changes (number, kind, subject, at)
             VALUES ({number}, '', '', {now} - {DAY});
             INSERT INTO wardkey_nodes VALUES ({number}, '', {now} - {HOUR}, 0);
             INSERT INTO wardkey_usage_batches VALUES ({number}, 0, {month_ago});
             INSERT INTO wardkey_sessions VALUES ('{number}', 'ada', '{number}', {now});
             INSERT INTO wardkey_traffic VALUES ({quarter_ago}, 'ok', {number});
             INSERT INTO wardkey_service_traffic VALUES ({quarter_ago}, 'ok', 's', {number}, 0);
             INSERT INTO wardkey_key_usage VALUES ('root', {quarter_ago}, 'ok', 's', {number}, 0);
             INSERT INTO wardkey_refusals VALUES ('root', '', '{number}', '', '', {month_ago});
             INSERT INTO wardkey_usage VALUES ('root', {quarter_ago}, 'ok', {number});",
            month_ago = now - 30 * DAY,
            quarter_ago = now - 90 * DAY,
        );
    }
    sql
}

/// Each table, with a query for the sum of its rows' numbers.
const SUMS: [(&str, &str); 10] = [
    (
        "services",
        "SELECT sum(requests) FROM wardkey_service_traffic",
    ),
    ("key usage", "SELECT sum(requests) FROM wardkey_key_usage"),
    (
        "refusals",
        "SELECT sum(CAST(cause AS BIGINT)) FROM wardkey_refusals",
    ),
    ("keys", "SELECT sum(created_at) FROM wardkey_keys"),
    ("changes", "SELECT sum(number) FROM wardkey_changes"),
    ("nodes", "SELECT sum(id) FROM wardkey_nodes"),
    ("batches", "SELECT sum(node_id) FROM wardkey_usage_batches"),
    (
        "sessions",
        "SELECT sum(CAST(data AS BIGINT)) FROM wardkey_sessions",
    ),
    ("traffic", "SELECT sum(requests) FROM wardkey_traffic"),
    ("usage", "SELECT sum(requests) FROM wardkey_usage"),
];

#[tokio::test]
async fn sqlite_loses_only_the_rows_that_are_too_old() {
    let folder = TempDir::new().unwrap();
    let url = format!("sqlite://{}/keys.db", folder.path().display());
    let store = migrated(&url).await;
    let pool = SqlitePool::connect(&url).await.unwrap();
    let rows = AssertSqlSafe(rows_on_both_sides_of_each_limit());
    sqlx::raw_sql(rows).execute(&pool).await.unwrap();
    store.prune().await.unwrap();
    for (table, sum) in SUMS {
        let row = sqlx::query(sum).fetch_one(&pool).await.unwrap();
        assert_eq!(row.get::<i64, _>(0), 2, "{table}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_loses_only_the_rows_that_are_too_old() {
    let postgres = Postgres::start();
    let store = migrated(&postgres.url()).await;
    postgres.sql(&rows_on_both_sides_of_each_limit());
    store.prune().await.unwrap();
    for (table, sum) in SUMS {
        assert_eq!(postgres.sql(sum), "2", "{table}");
    }
}

#[tokio::test]
async fn audit_rows_go_only_with_a_retention_and_never_within_a_minute() {
    let pool = SqlitePool::connect("sqlite::memory:").await.unwrap();
    let store = wardkey_sqlx::SqlStore::from_pool(pool.clone())
        .await
        .unwrap();
    store.migrate().await.unwrap();
    // More old rows than one statement deletes.
    let fill = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 6002)
                INSERT INTO wardkey_audit (at, action, actor)
                SELECT $1 - CASE i WHEN 6002 THEN 2000 WHEN 6001 THEN $2 ELSE 3 * $2 END, '', '' FROM n";
    let now = SystemClock::default().now().as_millis();
    sqlx::query(fill)
        .bind(now)
        .bind(DAY)
        .execute(&pool)
        .await
        .unwrap();
    for (seconds, left) in [
        (None, 6002),
        (Some(u64::MAX), 6002),
        (Some(2 * 86_400), 2),
        (Some(1), 1),
    ] {
        let mut store = store.clone();
        if let Some(seconds) = seconds {
            store = store.with_audit_retention(std::time::Duration::from_secs(seconds));
        }
        store.prune().await.unwrap();
        let count = sqlx::query_scalar::<_, i64>("SELECT count(*) FROM wardkey_audit");
        assert_eq!(count.fetch_one(&pool).await.unwrap(), left, "{seconds:?}");
    }
}
