//! Anyone can report a leaked key, so reports get only a few of the store's connections.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use wardkey_core::Code;

const MAX_CONCURRENT: usize = 2;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);

/// Bounds the leak reports in progress. Clones share one queue.
#[derive(Clone)]
pub(crate) struct LeakReportQueue(Arc<Semaphore>);

impl Default for LeakReportQueue {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_CONCURRENT)))
    }
}

impl LeakReportQueue {
    pub(super) async fn acquire(&self) -> Result<SemaphorePermit<'_>, Code> {
        match tokio::time::timeout(QUEUE_TIMEOUT, self.0.acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            Ok(Err(_)) | Err(_) => Err(Code::Unavailable),
        }
    }
}
