//! Usage that is appended and rolled up later, on both databases.

use futures_util::future::join_all;
use sqlx::{AssertSqlSafe, Connection, PgConnection, SqliteConnection};
use tempfile::TempDir;
use wardkey_core::store::{
    ManagementStore, Outcome, ServiceCount, UsageBatch, UsageRow, UsageSink,
};
use wardkey_core::{Clock, Code, KeyId, NodeId, SystemClock, Timestamp};
use wardkey_harness::Postgres;
use wardkey_sqlx::SqlStore;

use crate::migrated;

macro_rules! on_both {
    ($($check:ident)+) => {$(
        mod $check {
            #[tokio::test]
            async fn on_sqlite() {
                let folder = super::TempDir::new().unwrap();
                let url = format!("sqlite://{}/usage.db", folder.path().display());
                super::$check(super::Database::with_keys(url).await).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn on_postgres() {
                let postgres = super::Postgres::start();
                super::$check(super::Database::with_keys(postgres.url()).await).await;
            }
        }
    )+};
}

on_both! {
    appended_batches_add_up_as_recorded_ones_do
    roll_ups_that_race_count_each_request_once
    pruning_rolls_up_only_what_a_node_has_abandoned
    a_damaged_batch_holds_up_no_other
    a_key_that_is_erased_before_the_roll_up_gets_no_usage
}

/// More than one transaction of a roll-up takes.
const KEYS: usize = 10_000;

struct Database {
    url: String,
    store: SqlStore,
}

impl Database {
    async fn with_keys(url: String) -> Self {
        let store = migrated(&url).await;
        let database = Self { url, store };
        let fill = format!(
            "INSERT INTO wardkey_owners (id, created_at) VALUES ('ada', 0);
             WITH RECURSIVE numbers (n) AS (
                 SELECT 0 UNION ALL SELECT n + 1 FROM numbers WHERE n + 1 < {KEYS})
             INSERT INTO wardkey_keys (id, owner_id, name, prefix, hint, created_at)
             SELECT 'key_' || n, 'ada', 'k', 'wk', 'wk_', 0 FROM numbers"
        );
        database.sql(&fill).await;
        database
    }

    /// Runs the statements, and returns the first column of each row.
    async fn sql(&self, statements: &str) -> Vec<i64> {
        use sqlx::Row;
        let statements = sqlx::raw_sql(AssertSqlSafe(statements));
        if self.url.starts_with("sqlite") {
            let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
            let rows = statements.fetch_all(&mut connection).await.unwrap();
            rows.iter().map(|row| row.get(0)).collect()
        } else {
            let mut connection = PgConnection::connect(&self.url).await.unwrap();
            let rows = statements.fetch_all(&mut connection).await.unwrap();
            rows.iter().map(|row| row.get(0)).collect()
        }
    }

    /// Appends one request of key 0.
    async fn append_one(&self, node: i64, number: u64) {
        let row = UsageRow::new(key(0), now(), Outcome::Ok, 1);
        let batch = UsageBatch::new(NodeId::from_i64(node), number, vec![row]);
        self.store.append(&batch).await.unwrap();
    }

    async fn usage_count(&self, number: usize) -> u64 {
        let row = self.store.key(&key(number)).await.unwrap();
        row.unwrap().usage_count
    }
}

fn key(number: usize) -> KeyId {
    format!("key_{number}").parse().unwrap()
}

fn now() -> Timestamp {
    SystemClock::default().now()
}

/// Up to two hours old, and with or without services. Some take back or move earlier requests.
fn random_row(random: &mut fastrand::Rng, now: Timestamp) -> UsageRow {
    let at = Timestamp::from_millis(now.as_millis() - random.i64(0..7_200_000));
    let outcomes = [Outcome::Ok, Outcome::Refused(Code::RateLimited)];
    let outcome = outcomes[random.usize(..2)];
    let mut row = UsageRow::new(key(0), at, outcome, random.i64(-1..5));
    row.units = random.i64(-1..100);
    for service in ["billing", "search"] {
        if random.bool() {
            let part = ServiceCount::new(service.parse().unwrap(), random.i64(-1..3), 1);
            row.services.push(part);
        }
    }
    row
}

async fn appended_batches_add_up_as_recorded_ones_do(database: Database) {
    const PAIRS: usize = 10;
    let store = &database.store;
    let [recording, appending] = [1, 2].map(NodeId::from_i64);
    let mut random = fastrand::Rng::with_seed(1);
    let mut admitted = [0; PAIRS];
    for number in 1..=20 {
        let rows: Vec<UsageRow> = (0..PAIRS).map(|_| random_row(&mut random, now())).collect();
        let batch = |node, first_key: usize| {
            let mut rows = rows.clone();
            for (pair, row) in rows.iter_mut().enumerate() {
                row.key = key(first_key + pair);
            }
            UsageBatch::new(node, number, rows)
        };
        store.record(&batch(recording, 0)).await.unwrap();
        for _repeat in 0..2 {
            store.append(&batch(appending, PAIRS)).await.unwrap();
        }
        for (sum, row) in admitted.iter_mut().zip(&rows) {
            *sum += if row.outcome == Outcome::Ok {
                row.count
            } else {
                0
            };
        }
    }
    let traffic = store.traffic(Timestamp::MIN).await.unwrap();
    assert_eq!(database.usage_count(PAIRS).await, 0);
    store.roll_up(appending).await.unwrap();

    assert_eq!(store.traffic(Timestamp::MIN).await.unwrap(), traffic);
    let read = async |number| {
        let mut hours = store.usage(&key(number), Timestamp::MIN).await.unwrap();
        hours.iter_mut().for_each(|row| row.key = key(0));
        let row = store.key(&key(number)).await.unwrap().unwrap();
        (row.usage_count, row.last_used_at, hours)
    };
    for (pair, admitted) in admitted.into_iter().enumerate() {
        let appended = read(PAIRS + pair).await;
        assert_eq!(appended, read(pair).await, "pair {pair}");
        assert_eq!(appended.0, admitted as u64, "pair {pair}");
    }
    let busiest = store.busiest(Timestamp::MIN, 100).await.unwrap();
    assert!(busiest.keys.contains(&key(PAIRS)));
}

async fn roll_ups_that_race_count_each_request_once(database: Database) {
    let node = NodeId::from_i64(1);
    let mut keys: Vec<KeyId> = (0..KEYS).map(key).collect();
    keys.sort();
    let batches = keys.chunks(2000).chain(keys.chunks(1500));
    for (number, keys) in (1..).zip(batches) {
        let row = |key: &KeyId| UsageRow::new(key.clone(), now(), Outcome::Ok, 1);
        let batch = UsageBatch::new(node, number, keys.iter().map(row).collect());
        database.store.append(&batch).await.unwrap();
    }
    let roll_up = async |_| migrated(&database.url).await.roll_up(node).await.unwrap();
    join_all((0..3).map(roll_up)).await;

    for (query, expected) in [
        ("wardkey_usage_totals WHERE admitted = 2", KEYS),
        ("wardkey_usage_journal", 0),
    ] {
        let count = database.sql(&format!("SELECT count(*) FROM {query}")).await;
        assert_eq!(count, [expected as i64], "{query}");
    }
}

async fn pruning_rolls_up_only_what_a_node_has_abandoned(database: Database) {
    database.append_one(1, 1).await;
    let age = "UPDATE wardkey_usage_journal SET at = at - 61000";
    database.sql(age).await;
    database.append_one(1, 2).await;
    database.append_one(2, 1).await;
    database.store.prune().await.unwrap();
    assert_eq!(database.usage_count(0).await, 2);
    let left = "SELECT node_id FROM wardkey_usage_journal";
    assert_eq!(database.sql(left).await, [2]);
}

async fn a_damaged_batch_holds_up_no_other(database: Database) {
    for number in 1..=3 {
        database.append_one(1, number).await;
    }
    let damage = "UPDATE wardkey_usage_journal SET counts = '{' WHERE number = 2";
    database.sql(damage).await;
    database.store.roll_up(NodeId::from_i64(1)).await.unwrap();
    assert_eq!(database.usage_count(0).await, 2);
    let left = "SELECT number FROM wardkey_usage_journal";
    assert_eq!(database.sql(left).await, [2]);
}

async fn a_key_that_is_erased_before_the_roll_up_gets_no_usage(database: Database) {
    database.append_one(1, 1).await;
    let erase = "DELETE FROM wardkey_keys WHERE id = 'key_0'";
    database.sql(erase).await;
    database.store.roll_up(NodeId::from_i64(1)).await.unwrap();
    let rows = "SELECT number FROM wardkey_usage_journal UNION ALL
        SELECT requests FROM wardkey_key_usage";
    assert!(database.sql(rows).await.is_empty());
}
