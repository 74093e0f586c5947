//! Checks a caller again for as long as their stream is open.

use std::time::Duration;

use tokio::sync::watch::Receiver;
use wardkey_core::{Code, KeyId, Network, Rejection, ServiceName, Timestamp};

use crate::cache::CachedKey;
use crate::link::Access;
use crate::time::Time;

/// A change wakes every stream. This catches the rest: the end of the lease, and a clock that jumps.
const INTERVAL: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// One failed lookup should not cut a stream, but a store that stays down must.
const TRIES: u32 = 3;

/// Calls `check` after each change and at intervals, until it refuses. When it passes, it gives the
/// time at which the credential ends.
pub(super) async fn until_refused<F>(
    access: &Access,
    mut changes: Receiver<()>,
    time: &Time,
    check: impl Fn() -> F,
) -> Rejection
where
    F: Future<Output = Result<Option<Timestamp>, Code>>,
{
    let mut failures = 0;
    loop {
        let wait = match check().await {
            Ok(ends_at) => {
                failures = 0;
                match ends_at {
                    Some(end) => end
                        .since(time.wall())
                        .clamp(Duration::from_millis(1), INTERVAL),
                    None => INTERVAL,
                }
            }
            Err(Code::Unavailable) if failures + 1 < TRIES => {
                failures += 1;
                RETRY_PAUSE
            }
            Err(code) => {
                tracing::info!(
                    target: "wardkey::decision",
                    key_id = access.caller.identity().key_id().map(KeyId::as_str),
                    code = code.as_str(),
                    "access ended"
                );
                return code.into();
            }
        };
        let _ = tokio::time::timeout(wait, changes.changed()).await;
    }
}

/// Refuses if the key has lost a scope, a network or a needed grant since it was admitted.
pub(super) fn check_nothing_lost(
    access: &Access,
    admitted_networks: Option<&[Network]>,
    current: &CachedKey,
) -> Result<(), Code> {
    let admitted = access.caller.identity();
    if !current.identity().scopes().covers_all(admitted.scopes()) {
        return Err(Code::InsufficientScope);
    }
    let is_lost = |service: &ServiceName| {
        admitted.services().contains(service) && !current.identity().services().contains(service)
    };
    if access.services.iter().any(is_lost) {
        return Err(Code::ServiceNotGranted);
    }
    if !Network::all_within(admitted_networks, current.networks()) {
        return Err(Code::IpNotAllowed);
    }
    Ok(())
}
