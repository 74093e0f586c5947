//! What a release stored opens whole. `tests/formats/N` has a dump of each database at format N,
//! and beside it what that release read from it. Neither is ever edited.

mod database;
mod populate;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;
use wardkey::*;

use self::database::Database;
use self::populate::{import_exports, populate, verify};
use crate::support::*;

const RELEASED: [&str; 2] = ["1", "2"];

/// Restores the dump in `folder`, and compares what is read from it with what once was.
async fn assert_dump_opens(database: Database, folder: &Path) {
    database.restore(&database.file(folder, "sql")).await;
    let saved = std::fs::read(database.file(folder, "json")).unwrap();
    let saved: Value = serde_json::from_slice(&saved).unwrap();
    assert_kept(
        &saved["read"],
        &read_everything(&database.url(), &saved["given"]).await,
        "",
    );
}

/// Reads every record as the API shows it, and then uses each secret, the session and the imports.
async fn read_everything(url: &str, given: &Value) -> Value {
    let clock = FakeClock::at(Timestamp::from_millis(given["now"].as_i64().unwrap()));
    let wardkey = Wardkey::builder()
        .database(url)
        .clock(clock)
        .build()
        .await
        .unwrap();
    let manager = wardkey.manager();
    let all = || PageRequest::default().limit(1000);
    let keys = manager
        .keys()
        .list(KeyFilter::default().include_delegated(true), all())
        .await;
    let keys = keys.unwrap().items;
    let mut usage = Vec::new();
    let mut refusals = Vec::new();
    for key in &keys {
        refusals.push(manager.keys().refusals(&key.id).await.unwrap().items);
        usage.push(
            manager
                .keys()
                .usage(&key.id, UsageQuery::default())
                .await
                .unwrap(),
        );
    }
    let mut read = json!({
        "owners": manager.owners().list(all()).await.unwrap().items,
        "services": manager.services().list(all()).await.unwrap().items,
        "agents": manager.agents().list(AgentFilter::default(), all()).await.unwrap().items,
        "audit": manager.audit(AuditFilter::default(), all()).await.unwrap().items,
        "traffic": manager.traffic(UsageQuery::default()).await.unwrap().items,
        "keys": keys,
        "usage": usage,
        "refusals": refusals,
        "plans": manager.plans().list(all()).await.unwrap().items,
        "ownerUsage": [manager.owners().usage("ada", UsageQuery::default()).await.unwrap()],
        "serviceUsage": [manager.services().usage("billing", UsageQuery::default()).await.unwrap()],
    });

    let mut admitted = Vec::new();
    for pair in given["secrets"].as_array().unwrap() {
        let (secret, outcome): (String, String) = serde_json::from_value(pair.clone()).unwrap();
        let verdict = verify(&wardkey, &secret).await;
        assert_eq!(
            verdict
                .as_ref()
                .map_or_else(|rejection| rejection.code().as_str(), |_| "ok"),
            outcome,
            "{pair}"
        );
        admitted.extend(verdict.map(|who| json!(*who)));
    }
    read["admitted"] = admitted.into();
    let cookie = [("cookie", given["cookie"].as_str().unwrap())];
    assert_eq!(
        fetch(&wardkey.routers().console(), "/console/keys", &cookie)
            .await
            .status,
        200
    );
    assert_eq!(import_exports(&wardkey).await, 0);

    // Counters and the change log go on from where they were.
    let new = manager.keys().create(ada_key()).await.unwrap();
    assert!(verify(&wardkey, new.secret().expose()).await.is_ok());
    assert!(
        manager
            .keys()
            .revoke(new.id())
            .await
            .unwrap()
            .propagation()
            .confirmed
    );
    assert!(verify(&wardkey, new.secret().expose()).await.is_err());
    wardkey.shutdown().await;
    read
}

/// Checks that `now` has all that `then` had. A later release may add fields, and nothing else.
fn assert_kept(then: &Value, now: &Value, path: &str) {
    match (then, now) {
        (Value::Object(then), Value::Object(now)) => {
            for (name, value) in then {
                let found = now
                    .get(name)
                    .unwrap_or_else(|| panic!("{path}/{name} is gone"));
                assert_kept(value, found, &format!("{path}/{name}"));
            }
        }
        (Value::Array(then), Value::Array(now)) if then.len() == now.len() => {
            for (position, (then, now)) in then.iter().zip(now).enumerate() {
                assert_kept(then, now, &format!("{path}/{position}"));
            }
        }
        _ => assert_eq!(then, now, "{path}"),
    }
}

/// JSON with one record on each line.
fn one_record_per_line(value: &Value, depth: usize) -> String {
    let join = |parts: Vec<String>| parts.join(",\n");
    match value {
        Value::Object(fields) if depth < 2 => {
            let field =
                |(name, value)| format!("{name:?}: {}", one_record_per_line(value, depth + 1));
            format!("{{\n{}\n}}", join(fields.iter().map(field).collect()))
        }
        Value::Array(items) => {
            format!(
                "[\n{}\n]",
                join(items.iter().map(Value::to_string).collect())
            )
        }
        _ => value.to_string(),
    }
}

/// The folder of dumps for each released format.
fn released_folders() -> [PathBuf; RELEASED.len()] {
    RELEASED.map(|format| {
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/formats")
            .join(format)
    })
}

#[tokio::test]
async fn each_released_sqlite_format_opens_whole() {
    for folder in released_folders() {
        assert_dump_opens(Database::sqlite(), &folder).await;
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_released_postgres_format_opens_whole() {
    for folder in released_folders() {
        assert_dump_opens(Database::postgres(), &folder).await;
    }
}

/// A schema change needs a new format, with dumps of its own.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_latest_dumps_have_todays_schema() {
    let [.., latest] = released_folders();
    for start in [Database::sqlite, Database::postgres] {
        let (restored, new) = (start(), start());
        restored.restore(&restored.file(&latest, "sql")).await;
        let store = SqlStore::connect(&new.url()).await.unwrap();
        store.migrate().await.unwrap();
        store.close().await;
        let schema = new.schema().await;
        assert!(schema.contains("wardkey_keys"));
        assert_eq!(restored.schema().await, schema);
    }
}

/// The variable `DUMPS` names a folder to keep the dumps in, which is how a new format gets its
/// own.
#[tokio::test]
#[ignore = "needs PostgreSQL and Python"]
async fn a_restored_dump_reads_as_its_database_did() {
    let scratch = TempDir::new().unwrap();
    let folder = std::env::var_os("DUMPS").map_or(scratch.path().to_owned(), PathBuf::from);
    std::fs::create_dir_all(&folder).unwrap();
    for start in [Database::sqlite, Database::postgres] {
        let database = start();
        let given = populate(&database.url()).await;
        std::fs::write(database.file(&folder, "sql"), database.dump()).unwrap();
        let saved =
            json!({ "read": read_everything(&database.url(), &given).await, "given": given });
        std::fs::write(
            database.file(&folder, "json"),
            one_record_per_line(&saved, 0) + "\n",
        )
        .unwrap();
        assert_dump_opens(start(), &folder).await;
    }
}
