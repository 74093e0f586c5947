use std::fmt;
use std::sync::Arc;

use wardkey_core::store::{ChangeFeed, KeySource, UsageSink};

use crate::Verifier;

/// The store behind a verifier, for a server to lend to remote nodes. Not part of the API.
#[doc(hidden)]
#[non_exhaustive]
pub struct Parts {
    pub source: Arc<dyn KeySource>,
    pub feed: Arc<dyn ChangeFeed>,
    pub sink: Arc<dyn UsageSink>,
}

#[doc(hidden)]
impl Verifier {
    /// `None` without a change feed and a usage sink.
    pub fn parts(&self) -> Option<Parts> {
        Some(Parts {
            source: Arc::clone(&self.0.loader.source),
            feed: Arc::clone(&self.0.background.follower.as_ref()?.feed),
            sink: self.0.background.flusher.sink.clone()?,
        })
    }

    /// The key's admitted requests that this node has not yet written.
    pub fn unwritten_usage(&self, key: &wardkey_core::KeyId) -> u64 {
        self.0.cache.meters.get(key).map_or(0, |meter| meter.state.lock().admitted())
    }

    /// Resolves once this node has read the log past `position`.
    pub async fn grown_past(&self, position: u64) {
        if let Some(follower) = &self.0.background.follower {
            let _ = follower.head.subscribe().wait_for(|head| *head > position).await;
        }
    }
}

impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parts").finish_non_exhaustive()
    }
}
