//! PostgreSQL's `LISTEN`, on a connection of its own so that it takes none from the host's pool.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use crate::signal::ChangeSignal;

/// How long the connection may be silent before it is tested, and how long connecting or that test
/// may take.
const TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) async fn listen(options: Arc<PgConnectOptions>, signal: Arc<ChangeSignal>) {
    loop {
        let Err(error) = listen_once(&options, &signal).await;
        tracing::debug!(%error, "not listening for changes; polling goes on");
        signal.set_listening(false);
        // A notification may have been missed.
        signal.notify();
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

async fn listen_once(
    options: &PgConnectOptions,
    signal: &ChangeSignal,
) -> Result<Infallible, StoreError> {
    let pool = PgPoolOptions::new()
        .max_connections(1)
        .connect_lazy_with(options.clone());
    let mut listener = timeout(TIMEOUT, PgListener::connect_with(&pool)).await??;
    listener.eager_reconnect(false);
    timeout(TIMEOUT, listener.listen("wardkey_changes")).await??;
    signal.set_listening(true);
    // Changes from before `LISTEN` took effect were not heard.
    signal.notify();
    loop {
        // `recv` would reconnect in silence, and drop what was sent meanwhile.
        match timeout(TIMEOUT, listener.try_recv()).await {
            Ok(heard) => {
                heard?.ok_or_else(|| StoreError::message("the connection was closed"))?;
                signal.set_listening(true);
                signal.notify();
            }
            Err(_) => {
                timeout(TIMEOUT, sqlx::raw_sql("SELECT 1").execute(&mut listener)).await??;
            }
        }
    }
}
