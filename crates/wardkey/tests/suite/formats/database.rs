//! A scratch database of either kind, which can be dumped and restored.

use std::path::{Path, PathBuf};
use std::process::Command;

use sqlx::{AssertSqlSafe, Connection, SqliteConnection};
use tempfile::TempDir;
use wardkey_harness::Postgres;

/// An empty database that is removed when dropped.
pub(super) enum Database {
    Sqlite(TempDir),
    Postgres(Postgres),
}

impl Database {
    pub(super) fn sqlite() -> Self {
        Self::Sqlite(TempDir::new().unwrap())
    }

    pub(super) fn postgres() -> Self {
        Self::Postgres(Postgres::start())
    }

    pub(super) fn url(&self) -> String {
        match self {
            Self::Sqlite(folder) => format!("sqlite://{}/db?mode=rwc", folder.path().display()),
            Self::Postgres(server) => server.url(),
        }
    }

    /// The path in `folder` of this kind of database's file, such as `sqlite.json`.
    pub(super) fn file(&self, folder: &Path, extension: &str) -> PathBuf {
        let name = if matches!(self, Self::Sqlite(_)) {
            "sqlite"
        } else {
            "postgres"
        };
        folder.join(name).with_extension(extension)
    }

    /// The whole database, as SQL.
    pub(super) fn dump(&self) -> String {
        match self {
            Self::Sqlite(folder) => {
                let script = "import sqlite3; print(*sqlite3.connect('db').iterdump(), sep='\\n')";
                let mut python = Command::new("python3");
                let output = python
                    .current_dir(folder)
                    .args(["-Xutf8", "-c", script])
                    .output();
                String::from_utf8(output.unwrap().stdout).unwrap()
            }
            Self::Postgres(server) => server.dump(),
        }
    }

    /// The tables, columns, constraints and indexes, as text.
    pub(super) async fn schema(&self) -> String {
        match self {
            Self::Sqlite(_) => {
                let query = "SELECT group_concat(sql, ';' ORDER BY name) FROM sqlite_master";
                let mut connection = SqliteConnection::connect(&self.url()).await.unwrap();
                let schema = sqlx::query_scalar(query).fetch_one(&mut connection);
                schema.await.unwrap()
            }
            Self::Postgres(server) => server.sql(
                "SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable, column_default)
                     FROM information_schema.columns WHERE table_schema = 'public'
                 UNION SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
                 UNION SELECT conname || ' ' || pg_get_constraintdef(oid)
                     FROM pg_constraint WHERE connamespace = 'public'::regnamespace
                 ORDER BY 1",
            ),
        }
    }

    /// Runs the SQL in the file `dump`.
    pub(super) async fn restore(&self, dump: &Path) {
        match self {
            Self::Sqlite(_) => {
                let dump = std::fs::read_to_string(dump).unwrap();
                let dump = AssertSqlSafe(format!("PRAGMA foreign_keys = OFF; {dump}"));
                let mut connection = SqliteConnection::connect(&self.url()).await.unwrap();
                sqlx::raw_sql(dump).execute(&mut connection).await.unwrap();
            }
            Self::Postgres(server) => server.restore(dump),
        }
    }
}
