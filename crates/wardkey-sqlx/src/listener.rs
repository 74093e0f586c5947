//! PostgreSQL's `LISTEN`, on a connection of its own so that it takes none from the host's pool.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use tokio::time::timeout;
use wardkey_core::store::StoreError;

use crate::signal::Bell;

/// How long the connection may be silent before it is tested, and how long that may take.
const PATIENCE: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) async fn listen(options: Arc<PgConnectOptions>, bell: Arc<Bell>) {
    loop {
        let Err(error) = listen_once(&options, &bell).await;
        tracing::debug!(%error, "not listening for changes; polling goes on");
        bell.set_wired(false);
        // A notification may have been missed.
        bell.ring();
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

async fn listen_once(options: &PgConnectOptions, bell: &Bell) -> Result<Infallible, StoreError> {
    let pool = PgPoolOptions::new()
        .max_connections(1)
        .connect_lazy_with(options.clone());
    let mut listener = timeout(PATIENCE, PgListener::connect_with(&pool)).await??;
    listener.eager_reconnect(false);
    timeout(PATIENCE, listener.listen("wardkey_changes")).await??;
    bell.set_wired(true);
    // Changes from before `LISTEN` took effect were not heard.
    bell.ring();
    loop {
        // `recv` would reconnect in silence, and drop what was sent meanwhile.
        match timeout(PATIENCE, listener.try_recv()).await {
            Ok(heard) => {
                heard?.ok_or_else(|| StoreError::message("the connection was closed"))?;
                bell.set_wired(true);
                bell.ring();
            }
            Err(_) => {
                timeout(PATIENCE, sqlx::raw_sql("SELECT 1").execute(&mut listener)).await??;
            }
        }
    }
}
