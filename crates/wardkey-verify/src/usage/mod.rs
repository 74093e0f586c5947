//! Moves usage from memory to the store, in numbered batches.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use wardkey_core::NodeId;
use wardkey_core::store::{StoreError, UsageBatch, UsageRow, UsageSink};

use crate::cache::KeyCache;
use crate::time::Time;

/// Small enough that one batch holds the store's locks only briefly.
const BATCH_ROWS: usize = 2000;
const BATCH_BLOCKS: usize = 200;
const BATCH_TIMEOUT: Duration = Duration::from_secs(10);

/// Which blocks of quota a flush gives back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocks {
    Idle,
    All,
}

pub(crate) struct UsageRecorder {
    pub(crate) sink: Option<Arc<dyn UsageSink>>,
    pub(crate) node: NodeId,
    pub(crate) cache: Arc<KeyCache>,
    pub(crate) time: Time,
    pub(crate) queue: Mutex<Queue>,
}

#[derive(Default)]
pub(crate) struct Queue {
    batches: VecDeque<UsageBatch>,
    numbered: u64,
}

impl UsageRecorder {
    /// Writes all that has been counted. Not to be cancelled, or counts are lost.
    pub(crate) async fn flush(&self, which: Blocks) -> Result<(), StoreError> {
        let mut queue = self.queue.lock().await;
        // While old batches fail, new counts stay in the meters, so the queue does not grow.
        self.send(&mut queue).await?;
        let (rows, blocks) = self
            .cache
            .meters
            .drain(self.time.monotonic(), self.time.wall(), which)
            .await;
        // In order, each batch touches few of the store's addresses. Many rows take too long for this thread.
        let rows = if rows.len() > BATCH_ROWS {
            tokio::task::spawn_blocking(|| sorted(rows)).await?
        } else {
            rows
        };
        for rows in rows.chunks(BATCH_ROWS) {
            queue.numbered += 1;
            let batch = UsageBatch::new(self.node, queue.numbered, rows.to_vec());
            queue.batches.push_back(batch);
        }
        drop(rows);
        for (sink, blocks) in self.sink.iter().cycle().zip(blocks.chunks(BATCH_BLOCKS)) {
            let returned = tokio::time::timeout(BATCH_TIMEOUT, sink.give_back(blocks)).await;
            if let Err(error) = returned.unwrap_or_else(|late| Err(late.into())) {
                tracing::warn!(%error, "could not return unspent quota; it is forfeited");
                break;
            }
        }
        self.send(&mut queue).await
    }

    async fn send(&self, queue: &mut Queue) -> Result<(), StoreError> {
        while let Some(batch) = queue.batches.front() {
            if let Some(sink) = &self.sink {
                tokio::time::timeout(BATCH_TIMEOUT, sink.record(batch)).await??;
            }
            queue.batches.pop_front();
        }
        Ok(())
    }
}

fn sorted(mut rows: Vec<UsageRow>) -> Vec<UsageRow> {
    rows.sort_unstable_by(|a, b| a.key.cmp(&b.key));
    rows
}
