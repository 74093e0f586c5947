use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::NodeId;
use wardkey_core::store::{StoreError, UsageBatch, UsageRow, UsageSink};

/// Small enough that one batch holds the store's locks only briefly.
const BATCH_ROWS: usize = 2000;
const BATCH_TIMEOUT: Duration = Duration::from_secs(10);

/// Usage on its way to the store. Each batch has a number and is repeated until it succeeds, and the
/// store ignores a number that it has seen, so every request is counted once.
pub(super) struct Outbox {
    node: NodeId,
    sink: Option<Arc<dyn UsageSink>>,
    batches: VecDeque<UsageBatch>,
    last_number: u64,
}

impl Outbox {
    pub(super) fn new(node: NodeId, sink: Option<Arc<dyn UsageSink>>) -> Self {
        Self {
            node,
            sink,
            batches: VecDeque::new(),
            last_number: 0,
        }
    }

    pub(super) async fn add(&mut self, mut rows: Vec<UsageRow>) -> Result<(), StoreError> {
        if rows.len() > BATCH_ROWS {
            // In order, each batch touches few of the store's pages. Sorting so many rows would
            // hold up an async thread.
            rows = tokio::task::spawn_blocking(move || {
                rows.sort_unstable_by(|a, b| a.key.cmp(&b.key));
                rows
            })
            .await?;
        }
        for rows in rows.chunks(BATCH_ROWS) {
            self.last_number += 1;
            self.batches
                .push_back(UsageBatch::new(self.node, self.last_number, rows.to_vec()));
        }
        Ok(())
    }

    /// Sends the batches in order. One that fails stays at the front.
    pub(super) async fn send(&mut self) -> Result<(), StoreError> {
        while let Some(batch) = self.batches.front() {
            if let Some(sink) = &self.sink {
                tokio::time::timeout(BATCH_TIMEOUT, sink.record(batch)).await??;
            }
            self.batches.pop_front();
        }
        Ok(())
    }
}
