//! The signals that stop the server, or make it reload.

use tokio::sync::watch;

use super::reload::Reloader;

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

/// Reloads on each SIGHUP.
#[cfg(unix)]
pub(super) fn reload_on_hangup(reloader: Reloader) -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut hangups = signal(SignalKind::hangup())?;
    tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            reloader.reload().await;
        }
    });
    Ok(())
}

/// Does nothing, as only Unix has SIGHUP.
#[cfg(not(unix))]
pub(super) fn reload_on_hangup(_reloader: Reloader) -> std::io::Result<()> {
    Ok(())
}
