use tokio::sync::watch;

/// A channel that closes on Ctrl-C or SIGTERM.
pub(super) fn on_shutdown() -> std::io::Result<watch::Receiver<()>> {
    let (sender, receiver) = watch::channel(());
    #[cfg(unix)]
    let signal = {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        );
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
