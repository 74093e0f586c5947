//! An import that is suspended, abandoned or fails while it copies.

use std::pin::pin;

use sqlx::{Row, SqlitePool};
use tempfile::TempDir;
use wardkey_harness::PgBouncer;

use super::*;

const KEYS: usize = 3000;

/// A database that a test can reach with SQL of its own.
enum Database {
    Sqlite(SqlitePool, TempDir),
    Postgres(FarDatabase),
    PgBouncer(PgBouncer),
}

impl Database {
    async fn sqlite() -> Self {
        let folder = TempDir::new().unwrap();
        let url = format!("sqlite://{}/keys.db?mode=rwc", folder.path().display());
        Self::Sqlite(SqlitePool::connect(&url).await.unwrap(), folder)
    }

    fn url(&self) -> String {
        match self {
            Self::Sqlite(_, folder) => format!("sqlite://{}/keys.db", folder.path().display()),
            Self::Postgres(database) => database.url(),
            Self::PgBouncer(bouncer) => bouncer.url(),
        }
    }

    /// Runs SQL, and returns the number that it selects, if any.
    async fn sql(&self, statements: &str) -> Option<i64> {
        let postgres = match self {
            Self::Sqlite(pool, _) => {
                let script = sqlx::raw_sql(AssertSqlSafe(statements));
                return Some(script.fetch_all(pool).await.unwrap().first()?.get(0));
            }
            Self::Postgres(database) => &database.postgres,
            Self::PgBouncer(bouncer) => &bouncer.postgres,
        };
        postgres.sql(statements).parse().ok()
    }

    async fn rows(&self, table: &str) -> usize {
        let count = self
            .sql(&format!("SELECT count(*) FROM wardkey_{table}"))
            .await;
        count.unwrap().try_into().unwrap()
    }
}

/// A file of keys, a hundred for each owner.
struct Export(TempDir);

impl Export {
    fn new() -> Self {
        let mut text = String::from("key,owner\n");
        for number in 0..KEYS {
            text += &format!("{},owner-{}\n", secret(number), number / 100);
        }
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("keys.csv"), text).unwrap();
        Self(folder)
    }

    async fn import(&self, node: &Wardkey) -> Result<ImportReport, Error> {
        let import = Import::new(System::Csv, self.0.path().join("keys.csv"));
        node.manager().import(import).await
    }
}

fn secret(number: usize) -> String {
    format!(
        "old_{}",
        hex::encode(Digest::of(number.to_string()).as_bytes())
    )
}

/// Drives an import until some of its secrets are in the table. It then stands still until it is
/// polled again.
async fn suspend_while_copying(
    database: &Database,
    mut import: impl Future<Output = Result<ImportReport, Error>> + Unpin,
) {
    let before = database.rows("secrets").await;
    while database.rows("secrets").await == before {
        let slice = tokio::time::timeout(Duration::from_millis(1), &mut import);
        assert!(slice.await.is_err(), "the import has ended too soon");
    }
}

async fn listed(node: &Wardkey) -> (usize, usize) {
    let all = || PageRequest::default().limit(1000);
    let keys = node.keys().list(KeyFilter::default(), all()).await.unwrap();
    (
        keys.items.len(),
        node.owners().list(all()).await.unwrap().items.len(),
    )
}

async fn admitted(node: &Wardkey) -> usize {
    let verify = |number| node.verifier().verify(Attempt::new(&secret(number)));
    let results = futures_util::future::join_all((0..KEYS).step_by(10).map(verify)).await;
    results.iter().filter(|result| result.is_ok()).count() * 10
}

async fn start_importer(database: &Database) -> Wardkey {
    let builder = Wardkey::builder()
        .database(database.url())
        .lookup_timeout(MINUTE);
    start_node(builder.key_format(KeyFormat::new("old_", 68..=68))).await
}

async fn assert_suspended_import_is_unseen_and_in_no_ones_way(database: Database) {
    let node = start_importer(&database).await;
    let key = create(&node, NewKey::new("owner-1", "laptop")).await;
    let export = Export::new();
    let mut import = pin!(export.import(&node));
    suspend_while_copying(&database, &mut import).await;

    assert_eq!((listed(&node).await, admitted(&node).await), ((1, 1), 0));
    revoke(&node, &key).await;
    node.owners()
        .update("owner-2", OwnerPatch::new().suspended(true).create(true))
        .await
        .unwrap();

    assert_eq!(import.await.unwrap().added, KEYS as u64);
    assert_eq!(admitted(&node).await, KEYS - 100);
    assert_eq!(database.rows("import_rows").await, 0);
}

async fn assert_abandoned_import_leaves_nothing(database: Database) {
    let node = start_importer(&database).await;
    let export = Export::new();
    suspend_while_copying(&database, pin!(export.import(&node))).await;
    let key = create(&node, NewKey::new("owner-1", "laptop")).await;

    database
        .sql("UPDATE wardkey_import SET lease_until = 0")
        .await;
    let store = SqlStore::connect(&database.url()).await.unwrap();
    store.prune().await.unwrap();
    for (table, rows) in [
        ("keys", 1),
        ("secrets", 1),
        ("owners", 1),
        ("import_marks", 0),
    ] {
        assert_eq!(database.rows(table).await, rows, "{table}");
    }
    assert_eq!(decide(&node, &key).await, Ok(()));
    assert_eq!(export.import(&node).await.unwrap().added, KEYS as u64);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn a_suspended_import_is_unseen_and_holds_up_no_change() {
    assert_suspended_import_is_unseen_and_in_no_ones_way(Database::Postgres(FarDatabase::start()))
        .await;
    assert_suspended_import_is_unseen_and_in_no_ones_way(Database::PgBouncer(PgBouncer::start()))
        .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn an_abandoned_import_leaves_nothing_in_postgres() {
    assert_abandoned_import_leaves_nothing(Database::Postgres(FarDatabase::start())).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_abandoned_import_leaves_nothing_in_sqlite() {
    assert_abandoned_import_leaves_nothing(Database::sqlite().await).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_import_takes_over_from_one_that_was_abandoned() {
    let database = Database::sqlite().await;
    let node = start_importer(&database).await;
    let export = Export::new();
    suspend_while_copying(&database, pin!(export.import(&node))).await;
    database
        .sql("UPDATE wardkey_import SET lease_until = 0")
        .await;
    assert_eq!(export.import(&node).await.unwrap().added, KEYS as u64);
    assert_eq!(
        (database.rows("keys").await, admitted(&node).await),
        (KEYS, KEYS)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn two_imports_of_one_file_at_once_add_each_key_once() {
    let database = Database::sqlite().await;
    let node = start_importer(&database).await;
    let export = Export::new();
    let (one, other) = tokio::join!(export.import(&node), export.import(&node));
    assert_eq!(one.unwrap().added + other.unwrap().added, KEYS as u64);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_that_fails_in_its_last_step_leaves_nothing() {
    let database = Database::sqlite().await;
    let node = start_importer(&database).await;
    let fail = "CREATE TRIGGER fail BEFORE INSERT ON wardkey_audit
                BEGIN SELECT raise(ABORT, 'the disk is full'); END";
    database.sql(fail).await;
    Export::new().import(&node).await.unwrap_err();
    for table in ["keys", "secrets", "owners", "import_marks", "import_rows"] {
        assert_eq!(database.rows(table).await, 0, "{table}");
    }
}

#[tokio::test]
async fn an_import_that_revokes_one_key_leaves_the_others_cached() {
    let fixture = Fixture::new().await;
    let import = async |revoked_at: &str| {
        let text = format!("key,owner,revoked_at\n{},ada,{revoked_at}\n", secret(1));
        let files = [("keys.csv", text.as_bytes())];
        fixture
            .import(System::Csv, &files, |import| import)
            .await
            .unwrap()
    };
    import("").await;
    let bystander = fixture.create_key(ada_key()).await;
    assert_eq!(fixture.status(bystander.secret()).await, 200);
    fixture.stored_key(&secret(1)).await.unwrap();

    assert_eq!(import("2024-01-01").await.revoked, 1);
    assert_eq!(
        fixture.stored_key(&secret(1)).await.err(),
        Some(Code::InvalidKey)
    );
    let cached = fixture
        .wardkey
        .verifier()
        .verify(Attempt::new(bystander.secret().expose()));
    assert!(cached.now().is_ok());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn an_owner_who_is_erased_during_an_import_is_left_out_of_it() {
    let database = Database::Postgres(FarDatabase::start());
    let node = start_importer(&database).await;
    let last_owner: OwnerId = "owner-29".parse().unwrap();
    create(&node, NewKey::new(&last_owner, "laptop")).await;
    let export = Export::new();
    let mut import = pin!(export.import(&node));
    while database.rows("keys").await == 1 {
        let slice = tokio::time::timeout(Duration::from_millis(1), &mut import);
        assert!(slice.await.is_err(), "the import has ended too soon");
    }

    let store = SqlStore::connect(&database.url()).await.unwrap();
    let mut erasure = store::ManagementStore::begin(&store).await.unwrap();
    erasure.erase_owner(&last_owner).await.unwrap();
    assert!(erasure.owner(&last_owner).await.unwrap().is_none());
    let commit_once_in_the_way = async {
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'";
        eventually("the import to wait", async || {
            database.sql(waiting).await.filter(|count| *count > 0)
        })
        .await;
        erasure.commit(None, &[]).await.unwrap();
    };
    let (report, ()) = tokio::join!(import, commit_once_in_the_way);

    report.unwrap();
    export.import(&node).await.unwrap();
    assert_eq!(admitted(&node).await, KEYS - 100);
}
