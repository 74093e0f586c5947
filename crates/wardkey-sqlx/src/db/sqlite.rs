use std::path::Path;
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};
use sqlx::{ConnectOptions, SqliteConnection, SqlitePool};
use wardkey_core::store::StoreError;

use super::{Backend, Db, Pool, Row, Sql};

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

impl From<SqlitePool> for Pool {
    fn from(pool: SqlitePool) -> Self {
        Self(Backend::Sqlite(pool))
    }
}

/// Opens the database, and creates it if need be. A database in memory ends with its last
/// connection, so one is returned to be kept.
pub(crate) async fn connect(
    url: &str,
) -> Result<(SqlitePool, Option<SqliteConnection>), StoreError> {
    let mut options = url.parse::<SqliteConnectOptions>()?;
    if !url.contains("mode=") {
        options = options.create_if_missing(true);
    }
    // `secure_delete` overwrites what an erasure removes.
    let options = options
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("secure_delete", "ON")
        .disable_statement_logging();
    let in_memory = url.contains(":memory:") || url.contains("mode=memory");
    if !in_memory && (!url.contains("mode=") || url.contains("mode=rwc")) {
        create_private(options.get_filename());
    }
    let keeper = if in_memory {
        Some(options.connect().await?)
    } else {
        None
    };
    let pool = SqlitePoolOptions::new()
        .max_connections(if in_memory { 1 } else { 12 })
        .test_before_acquire(false)
        .connect_with(options.clone())
        .await
        .map_err(|error| StoreError::message(format!("{:?}: {error}", options.get_filename())))?;
    Ok((pool, keeper))
}

/// Whether the URL names a file that is not there. A missing folder is an error.
pub(crate) fn is_missing(url: &str) -> Result<bool, StoreError> {
    let options = url.parse::<SqliteConnectOptions>()?;
    let path = options.get_filename();
    if is_uri(path) || url.contains("mode=memory") || path.try_exists()? {
        return Ok(false);
    }
    match path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
    {
        Some(_) => Err(StoreError::message(format!(
            "{path:?}: its folder does not exist"
        ))),
        None => Ok(true),
    }
}

/// SQLite reads a name that starts with `file:` as a URI, and not as a path.
fn is_uri(name: &Path) -> bool {
    name.to_string_lossy().starts_with("file:")
}

/// Creates a missing file so that only this user can read it. SQLite would follow the umask, and it
/// gives the `-wal` and `-shm` files the mode of this one.
fn create_private(path: &Path) {
    if is_uri(path) {
        return;
    }
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // If the file exists there is nothing to do, and SQLite reports any other failure.
    let _ = options.write(true).create_new(true).open(path);
}

/// Turns on WAL, so that lookups never wait for a writer, and checks that deletes cascade.
pub(crate) async fn prepare(db: &Db) -> Result<(), StoreError> {
    // The switch needs the file to itself and does not honour the busy timeout.
    let mut tries_left = 100;
    while let Err(error) = db.write(Sql::new("PRAGMA journal_mode = WAL")).await {
        tries_left -= 1;
        if tries_left == 0 || !error.to_string().contains("locked") {
            return Err(error);
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    if Row::only(&db.read(Sql::new("PRAGMA foreign_keys")).await?)?.get("foreign_keys")? {
        return Ok(());
    }
    Err(StoreError::message(
        "the pool has SQLite's foreign keys off; set `foreign_keys(true)`",
    ))
}
