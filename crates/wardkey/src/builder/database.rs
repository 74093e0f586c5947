//! The settings of a SQLite or PostgreSQL database, and opening it.

use std::time::Duration;

use wardkey_sqlx::{OpenError, Pool, SqlStore};

use super::Builder;
use crate::StartError;

pub(super) enum Database {
    Url(String),
    Pool(Pool),
}

impl Builder {
    /// Keeps keys in the database at this URL: `sqlite://FILE`, `sqlite::memory:` or
    /// `postgres://…`.
    ///
    /// A SQLite file that is missing is created, so a mistyped path gives an empty database and no
    /// error. Of this and [`pool`](Self::pool), the last call counts.
    pub fn database(self, url: impl Into<String>) -> Self {
        Self {
            database: Some(Database::Url(url.into())),
            ..self
        }
    }

    /// Keeps keys in the application's own `SqlitePool` or `PgPool`.
    ///
    /// Wardkey's tables all start with `wardkey_`, so they can sit beside yours. Wardkey never
    /// closes the pool, and switches a SQLite file to WAL mode.
    pub fn pool(self, pool: impl Into<Pool>) -> Self {
        Self {
            database: Some(Database::Pool(pool.into())),
            ..self
        }
    }

    /// Sets whether [`build`](Self::build) creates and migrates Wardkey's tables. Default: true.
    ///
    /// With `false`, the build fails unless the tables are up to date, as `wardkey migrate` leaves
    /// them. This applies to [`database`](Self::database) and [`pool`](Self::pool); a
    /// [`store`](Self::store) is never migrated.
    pub fn migrate(self, migrate: bool) -> Self {
        Self {
            skip_migrations: !migrate,
            ..self
        }
    }

    /// Sets how long the audit trail is kept. Default: for ever.
    ///
    /// A running node deletes older rows every ten minutes, so of several nodes' settings the
    /// shortest holds. This applies to [`database`](Self::database) and [`pool`](Self::pool). For a
    /// [`store`](Self::store), use [`SqlStore::with_audit_retention`].
    pub fn audit_retention(self, time: Duration) -> Self {
        Self {
            audit_retention: Some(time),
            ..self
        }
    }

    pub(super) fn check_audit_retention(&self) -> Result<(), StartError> {
        let rule = match self.audit_retention {
            Some(Duration::ZERO) => "it would keep nothing; leave it out to keep everything",
            Some(_) if self.database.is_none() => "it applies only to `database` and `pool`",
            _ => return Ok(()),
        };
        Err(StartError::new(format!(
            "the setting `audit_retention` cannot work: {rule}"
        )))
    }

    pub(super) async fn open_database(mut self) -> Result<Self, OpenError> {
        let mut store = match self.database.take() {
            None => return Ok(self),
            Some(Database::Url(url)) => SqlStore::connect(&url).await?,
            Some(Database::Pool(pool)) => SqlStore::from_pool(pool).await?,
        };
        if self.skip_migrations {
            store.check_format().await?;
        } else {
            store.migrate().await?;
        }
        if let Some(time) = self.audit_retention {
            store = store.with_audit_retention(time);
        }
        Ok(self.store(store))
    }
}
