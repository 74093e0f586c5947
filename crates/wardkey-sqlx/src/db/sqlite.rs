//! Opens a SQLite database by its URL.

use std::path::Path;
use std::time::Duration;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};
use sqlx::{ConnectOptions, SqliteConnection, SqlitePool};
use wardkey_core::store::StoreError;

const BUSY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Opened {
    pub(super) pool: SqlitePool,
    /// A connection to keep, since a database in memory ends with its last one.
    pub(super) keep_alive: Option<SqliteConnection>,
}

/// Opens the database, and creates a missing file unless the URL's `mode` forbids that.
pub(super) async fn connect(url: &str) -> Result<Opened, StoreError> {
    let mut options = url.parse::<SqliteConnectOptions>()?;
    if !url.contains("mode=") || url.contains("mode=rwc") {
        options = options.create_if_missing(true);
        if !is_in_memory(url) {
            create_private(options.get_filename());
        }
    }
    open(url, options).await
}

/// Opens the database, and fails if its file is missing.
pub(super) async fn connect_without_creating(url: &str) -> Result<Opened, StoreError> {
    let options = url.parse::<SqliteConnectOptions>()?;
    open(url, options.create_if_missing(false)).await
}

async fn open(url: &str, options: SqliteConnectOptions) -> Result<Opened, StoreError> {
    // `secure_delete` overwrites what an erasure removes.
    let options = options
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("secure_delete", "ON")
        .disable_statement_logging();
    let in_memory = is_in_memory(url);
    let keep_alive = if in_memory {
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
    Ok(Opened { pool, keep_alive })
}

/// Whether the URL names a file that is not there. A missing folder is an error.
pub(crate) fn is_missing(url: &str) -> Result<bool, StoreError> {
    let options = url.parse::<SqliteConnectOptions>()?;
    let path = options.get_filename();
    if is_uri(path) || url.contains("mode=memory") || path.try_exists()? {
        return Ok(false);
    }
    if let Some(folder) = path.parent()
        && !folder.as_os_str().is_empty()
        && !folder.is_dir()
    {
        return Err(StoreError::message(format!(
            "{path:?}: its folder does not exist"
        )));
    }
    Ok(true)
}

fn is_in_memory(url: &str) -> bool {
    url.contains(":memory:") || url.contains("mode=memory")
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
