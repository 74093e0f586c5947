//! The script of pending migrations, run by the real `sqlite3` and `psql`.

use std::io::{Seek, Write};
use std::process::{Command, Output};

use wardkey_core::store::{Change, ChangeFeed, ManagementStore};
use wardkey_sqlx::internal::pending_migrations;
use wardkey_sqlx::{OpenError, SqlStore};

use crate::migrated;

fn pipe(mut command: Command, script: &str) -> Output {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(script.as_bytes()).unwrap();
    input.rewind().unwrap();
    command.stdin(input).output().unwrap()
}

/// What the command prints for a script that must succeed.
fn run(command: Command, script: &str) -> String {
    let output = pipe(command, script);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

async fn script(url: &str) -> String {
    pending_migrations(url).await.unwrap().sql
}

async fn assert_store_works(url: &str) {
    let store = SqlStore::connect(url).await.unwrap();
    store.check_format().await.unwrap();
    let transaction = store.begin().await.unwrap();
    transaction.commit(None, &[Change::Import]).await.unwrap();
    let page = store.changes(0, 10).await.unwrap();
    assert_eq!(page.changes, [(1, Change::Import)]);
}

async fn assert_nothing_is_pending_after_migrate(url: &str) {
    let latest = migrated(url).await.migrate().await.unwrap();
    let pending = pending_migrations(url).await.unwrap();
    assert_eq!((pending.from, pending.to), (latest, latest));
    assert_eq!(pending.sql, "");
}

mod sqlite {
    use std::path::PathBuf;

    use tempfile::TempDir;

    use super::*;

    /// The place for a database file, which does not exist at first.
    struct File(TempDir);

    impl File {
        fn new() -> Self {
            Self(TempDir::new().unwrap())
        }

        fn path(&self) -> PathBuf {
            self.0.path().join("keys.db")
        }

        fn url(&self) -> String {
            format!("sqlite://{}", self.path().display())
        }

        fn files_in_folder(&self) -> usize {
            self.0.path().read_dir().unwrap().count()
        }

        fn sqlite3(&self) -> Command {
            let mut command = Command::new("sqlite3");
            command.arg(self.path());
            command
        }

        fn schema(&self) -> String {
            let select = "SELECT type, name, sql FROM sqlite_master ORDER BY name;";
            run(self.sqlite3(), select)
        }
    }

    #[tokio::test]
    async fn a_missing_file_is_format_0_and_is_not_created() {
        let file = File::new();
        for url in [file.url(), format!("{}?mode=rwc", file.url())] {
            assert_eq!(pending_migrations(&url).await.unwrap().from, 0, "{url}");
            assert_eq!(file.files_in_folder(), 0, "{url}");
        }
    }

    #[tokio::test]
    async fn a_missing_file_named_by_a_uri_is_not_created() {
        let file = File::new();
        let url = format!("sqlite:file:{}", file.path().display());
        pending_migrations(&url).await.unwrap_err();
        assert_eq!(file.files_in_folder(), 0);
    }

    #[tokio::test]
    async fn nothing_is_pending_after_migrate() {
        assert_nothing_is_pending_after_migrate(&File::new().url()).await;
    }

    #[tokio::test]
    #[ignore = "needs sqlite3"]
    async fn an_applications_file_is_left_as_it_was() {
        let file = File::new();
        run(file.sqlite3(), "CREATE TABLE host (id BIGINT);");
        let before = std::fs::read(file.path()).unwrap();
        assert_eq!(pending_migrations(&file.url()).await.unwrap().from, 0);
        assert_eq!(std::fs::read(file.path()).unwrap(), before);
        assert_eq!(file.files_in_folder(), 1);
    }

    #[tokio::test]
    #[ignore = "needs sqlite3"]
    async fn the_script_gives_the_schema_that_migrate_gives() {
        let by_script = File::new();
        run(by_script.sqlite3(), &script(&by_script.url()).await);
        let by_migrate = File::new();
        migrated(&by_migrate.url()).await.close().await;
        assert_eq!(by_script.schema(), by_migrate.schema());
    }

    #[tokio::test]
    #[ignore = "needs sqlite3"]
    async fn the_store_works_after_the_script() {
        let file = File::new();
        run(file.sqlite3(), &script(&file.url()).await);
        assert_store_works(&file.url()).await;
    }

    #[tokio::test]
    #[ignore = "needs sqlite3"]
    async fn a_script_that_fails_leaves_nothing() {
        let file = File::new();
        run(file.sqlite3(), "CREATE TABLE wardkey_nodes (id BIGINT);");
        let before = file.schema();
        let output = pipe(file.sqlite3(), &script(&file.url()).await);
        assert!(!output.status.success(), "{output:?}");
        assert_eq!(file.schema(), before);
    }

    #[tokio::test]
    #[ignore = "needs sqlite3"]
    async fn a_newer_format_is_refused() {
        let file = File::new();
        migrated(&file.url()).await.close().await;
        run(
            file.sqlite3(),
            "INSERT INTO wardkey_migrations VALUES (999, 0);",
        );
        let error = pending_migrations(&file.url()).await.unwrap_err();
        assert!(
            matches!(error, OpenError::TooNew { found: 999, .. }),
            "{error}"
        );
    }
}

mod postgres {
    use wardkey_harness::Postgres;

    use super::*;

    /// The dump, but for the time at which each format was recorded.
    fn dump(postgres: &Postgres) -> String {
        postgres.sql("UPDATE wardkey_migrations SET applied_at = 0");
        postgres.dump()
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn an_empty_database_is_format_0_and_is_left_as_it_was() {
        let postgres = Postgres::start();
        let before = postgres.dump();
        assert_eq!(pending_migrations(&postgres.url()).await.unwrap().from, 0);
        assert_eq!(postgres.dump(), before);
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn nothing_is_pending_after_migrate() {
        assert_nothing_is_pending_after_migrate(&Postgres::start().url()).await;
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn the_script_gives_the_schema_that_migrate_gives() {
        let by_script = Postgres::start();
        run(by_script.psql(), &script(&by_script.url()).await);
        let by_migrate = Postgres::start();
        migrated(&by_migrate.url()).await;
        assert_eq!(dump(&by_script), dump(&by_migrate));
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn the_store_works_after_the_script() {
        let postgres = Postgres::start();
        run(postgres.psql(), &script(&postgres.url()).await);
        assert_store_works(&postgres.url()).await;
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn a_script_that_fails_leaves_nothing() {
        let postgres = Postgres::start();
        postgres.sql("CREATE TABLE wardkey_nodes (id BIGINT)");
        let before = postgres.dump();
        let output = pipe(postgres.psql(), &script(&postgres.url()).await);
        assert!(!output.status.success(), "{output:?}");
        assert_eq!(postgres.dump(), before);
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL"]
    async fn a_newer_format_is_refused() {
        let postgres = Postgres::start();
        migrated(&postgres.url()).await;
        postgres.sql("INSERT INTO wardkey_migrations VALUES (999, 0)");
        let error = pending_migrations(&postgres.url()).await.unwrap_err();
        assert!(
            matches!(error, OpenError::TooNew { found: 999, .. }),
            "{error}"
        );
    }
}
