//! Judges a caller again for as long as their stream is open.

use std::sync::Arc;
use std::time::Duration;

use wardkey_core::{Code, Rejection, ServiceName};

use crate::entry::CachedKey;
use crate::lanes::Lane;
use crate::loader::Lookup;
use crate::verifier::Parts;

/// A change wakes every watch. This catches the rest: the end of the lease, and a clock that jumps.
const INTERVAL: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// One failed lookup should not cut a stream, but a store that stays down must.
const TRIES: u32 = 3;

pub(crate) async fn until_ended(admitted: Arc<CachedKey>, needed: Vec<ServiceName>) -> Rejection {
    let Some(verifier) = admitted.plan.verifier.upgrade() else {
        return Code::Unavailable.into();
    };
    let (mut changes, mut failures) = (verifier.cache.changed.subscribe(), 0);
    loop {
        let wait = match verifier.judge_again(&admitted, &needed).await {
            Ok(wait) => {
                failures = 0;
                wait
            }
            Err(Code::Unavailable) if failures + 1 < TRIES => {
                failures += 1;
                RETRY_PAUSE
            }
            Err(code) => {
                let key_id = admitted.identity.key_id().map(|id| id.as_str());
                tracing::info!(target: "wardkey::decision", key_id, code = code.as_str(), "access ended");
                return code.into();
            }
        };
        let _ = tokio::time::timeout(wait, changes.changed()).await;
    }
}

impl Parts {
    /// How long to wait before the next look, if access goes on.
    async fn judge_again(
        self: &Arc<Self>,
        admitted: &CachedKey,
        needed: &[ServiceName],
    ) -> Result<Duration, Code> {
        let lookup = if admitted.is_key() {
            Lookup::Key
        } else {
            Lookup::Owner(admitted.identity.owner().clone())
        };
        let stored = self
            .fetch(admitted.digest, lookup, Lane::Known)
            .await
            .map_err(|cause| cause.code)?;
        stored.check_state(&self.time).map_err(|cause| cause.code)?;
        let current = if admitted.is_key() {
            &*stored
        } else {
            admitted
        };
        current
            .check_state(&self.time)
            .map_err(|cause| cause.code)?;
        if !current
            .identity
            .scopes()
            .covers_all(admitted.identity.scopes())
        {
            return Err(Code::InsufficientScope);
        }
        let is_lost = |name: &ServiceName| {
            admitted.identity.services().contains(name)
                && !current.identity.services().contains(name)
        };
        if needed.iter().any(is_lost) {
            return Err(Code::ServiceNotGranted);
        }
        if !current.allows_networks_of(admitted) {
            return Err(Code::IpNotAllowed);
        }
        Ok(current.ends_at().map_or(INTERVAL, |end| {
            end.since(self.time.wall())
                .clamp(Duration::from_millis(1), INTERVAL)
        }))
    }
}
