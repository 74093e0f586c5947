//! A backup that is restored under running nodes, so that the change log goes back.

use std::process::Command;

use tempfile::TempDir;

use super::*;

/// A database that can be backed up, and restored in place.
enum Restorable {
    Sqlite(TempDir),
    Postgres(FarDatabase, TempDir),
}

impl Restorable {
    fn sqlite() -> Self {
        Self::Sqlite(TempDir::new().unwrap())
    }

    fn postgres() -> Self {
        Self::Postgres(FarDatabase::start(), TempDir::new().unwrap())
    }

    fn url(&self) -> String {
        match self {
            Self::Sqlite(folder) => format!("sqlite://{}/keys.db", folder.path().display()),
            Self::Postgres(database, _) => database.url(),
        }
    }

    fn back_up(&self) {
        match self {
            Self::Sqlite(folder) => sqlite3(folder, ".backup backup"),
            Self::Postgres(database, folder) => {
                std::fs::write(folder.path().join("backup"), database.postgres.dump()).unwrap();
            }
        }
    }

    /// Restores the backup, and adds a log entry for `revoked` before any node can read the log.
    fn restore_and_revoke(&self, revoked: &IssuedKey) {
        let id = revoked.id();
        let revoke = |schema: &str| {
            format!(
                "UPDATE {schema}wardkey_keys SET revoked_at = 1 WHERE id = '{id}';
                 UPDATE {schema}wardkey_log SET head = head + 1;
                 INSERT INTO {schema}wardkey_changes (number, kind, subject, at)
                 SELECT head, 'key', '{id}', 1 FROM {schema}wardkey_log;"
            )
        };
        match self {
            Self::Sqlite(folder) => {
                sqlite3(folder, &format!("ATTACH 'backup' AS b; {}", revoke("b.")));
                sqlite3(folder, ".restore backup");
            }
            Self::Postgres(database, folder) => {
                let backup = std::fs::read_to_string(folder.path().join("backup")).unwrap();
                let script = format!(
                    "BEGIN; ALTER SCHEMA public RENAME TO replaced; CREATE SCHEMA public;
                     {backup}\n{} COMMIT;",
                    revoke("public.")
                );
                let path = folder.path().join("restore");
                std::fs::write(&path, script).unwrap();
                database.postgres.restore(&path);
            }
        }
    }
}

fn sqlite3(folder: &TempDir, command: &str) {
    let mut sqlite3 = Command::new("sqlite3");
    sqlite3.current_dir(folder);
    let output = sqlite3
        .args(["keys.db", ".timeout 10000", command])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// After the backup, `node` hears of one change and spends quota. The restore loses both, and a
/// revoke then takes the lost change's number.
async fn assert_restore_is_noticed(database: &Restorable, writer: &Wardkey, node: &Wardkey) {
    let lost = create(writer, ada_key()).await;
    let key = create(writer, ada_key()).await;
    let metered = create(writer, ada_key().quota("100/total")).await;
    database.back_up();
    revoke(writer, &lost).await;
    spend(node, &key, 1).await;
    spend(node, &metered, 60).await;

    database.restore_and_revoke(&key);
    revoke(writer, &key).await;
    assert_eq!(decide(node, &key).await, Err(Code::InvalidKey));
    node.verifier().flush().await.unwrap();
    assert_eq!(spend_all(writer, &metered).await, 40);
}

async fn assert_a_node_notices(database: Restorable) {
    let writer = node_on(&database.url()).await;
    let node = node_on(&database.url()).await;
    assert_restore_is_noticed(&database, &writer, &node).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs sqlite3"]
async fn a_node_notices_that_sqlite_was_restored() {
    assert_a_node_notices(Restorable::sqlite()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_node_notices_that_postgres_was_restored() {
    assert_a_node_notices(Restorable::postgres()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_remote_node_notices_that_postgres_was_restored() {
    let database = Restorable::postgres();
    let server = node_on(&database.url()).await;
    let node_key = create(&server, ada_key().scope(Scope::VERIFY)).await;
    let url = serve(server.routers().verification()).await;
    let remote = Remote::new(url, node_key.secret().expose());
    let node = start_node(Wardkey::builder().remote(remote)).await;
    assert_restore_is_noticed(&database, &server, &node).await;
}
