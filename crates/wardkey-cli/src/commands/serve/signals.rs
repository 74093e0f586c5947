//! The signals that stop the server, or reload its services.

use tokio::sync::watch;

use super::services::ServiceLoader;

/// A channel that closes on Ctrl-C or SIGTERM.
pub(super) fn on_shutdown() -> std::io::Result<watch::Receiver<()>> {
    let (sender, receiver) = watch::channel(());
    #[cfg(unix)]
    let signal = {
        use tokio::signal::unix::{SignalKind, signal};
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
        }
    };
    #[cfg(not(unix))]
    let signal = tokio::signal::ctrl_c();
    tokio::spawn(async move {
        let _ = signal.await;
        tracing::info!("shutting down");
        drop(sender);
    });
    Ok(receiver)
}

/// Reloads the services on each SIGHUP.
#[cfg(unix)]
pub(super) fn reload_on_hangup(loader: ServiceLoader) -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            match loader.reload().await {
                Ok(()) => tracing::info!("reloaded the services"),
                Err(error) => {
                    let error = wardkey_core::redact(&format!("{error:#}"));
                    tracing::error!(error, "kept the old services");
                }
            }
        }
    });
    Ok(())
}

/// Does nothing, as only Unix has SIGHUP.
#[cfg(not(unix))]
pub(super) fn reload_on_hangup(_loader: ServiceLoader) -> std::io::Result<()> {
    Ok(())
}
