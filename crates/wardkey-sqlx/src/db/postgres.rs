//! Opens a PostgreSQL pool by its URL.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgPool};
use wardkey_core::store::StoreError;

use super::postgres_url::PostgresUrl;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that has been idle this long is tested before use.
const RECENTLY_USED: Duration = Duration::from_secs(1);
/// A firewall may have forgotten an idle connection, which then never answers.
const PING_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) async fn connect(url: &str) -> Result<PgPool, StoreError> {
    let url = PostgresUrl::parse(url, |name| std::env::var(name).ok())
        .map_err(|cause| StoreError::message(format!("its URL cannot be used: {cause}")))?;
    for warning in url.warnings() {
        tracing::warn!(target: "wardkey::database_url", "{warning}");
    }
    url.check_files().map_err(StoreError::message)?;
    let connect_timeout = url.connect_timeout().unwrap_or(CONNECT_TIMEOUT);
    // PgBouncer refuses `extra_float_digits`, which sqlx sends unless told not to.
    let mut options = url
        .for_sqlx()
        .parse::<PgConnectOptions>()?
        .extra_float_digits(None)
        .disable_statement_logging();
    if options.get_application_name().is_none() {
        options = options.application_name("wardkey");
    }
    // The pool would retry until its timeout and then report only that, so connect once first.
    let place = match options.get_socket() {
        Some(folder) => format!("the socket in {}", folder.display()),
        None => format!("{}:{}", options.get_host(), options.get_port()),
    };
    let first = tokio::time::timeout(connect_timeout, options.connect()).await;
    let first = first.map_err(|_| StoreError::message(format!("{place} did not answer")))?;
    first
        .map_err(|error| StoreError::message(format!("{place}: {}", describe(&error))))?
        .close()
        .await?;
    Ok(PgPoolOptions::new()
        .max_connections(12)
        .acquire_timeout(connect_timeout)
        .test_before_acquire(false)
        .before_acquire(|connection, pooled| {
            Box::pin(async move {
                let is_recent = pooled.idle_for < RECENTLY_USED;
                if !is_recent {
                    let ping = tokio::time::timeout(PING_TIMEOUT, connection.ping());
                    ping.await.map_err(|_| sqlx::Error::PoolTimedOut)??;
                }
                Ok(true)
            })
        })
        .connect_lazy_with(options))
}

/// sqlx's message for a password that it cannot normalise would quote a character of it.
fn describe(error: &sqlx::Error) -> String {
    let message = error.to_string();
    if message.contains("saslprep") {
        return "the user or the password has a character that SCRAM does not allow".into();
    }
    message
}
