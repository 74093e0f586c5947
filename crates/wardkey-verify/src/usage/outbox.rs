use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use wardkey_core::store::{RefusalRow, StoreError, UsageBatch, UsageRow, UsageSink};
use wardkey_core::{NodeId, Timestamp};

/// Small enough that one batch holds the store's locks only briefly.
const BATCH_ROWS: usize = 2000;
/// A flush with more refusals than this keeps the latest.
const MAX_REFUSALS: usize = 1000;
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

    pub(super) async fn add(
        &mut self,
        mut rows: Vec<UsageRow>,
        mut refusals: Vec<RefusalRow>,
        mut static_key_used_at: Option<Timestamp>,
    ) -> Result<(), StoreError> {
        if rows.len() > BATCH_ROWS {
            // In order, each batch touches few of the store's pages. Sorting so many rows would
            // hold up an async thread.
            rows = tokio::task::spawn_blocking(move || {
                rows.sort_unstable_by(|a, b| a.key.cmp(&b.key));
                rows
            })
            .await?;
        }
        if refusals.len() > MAX_REFUSALS {
            refusals.select_nth_unstable_by_key(MAX_REFUSALS, |refusal| Reverse(refusal.at));
            refusals.truncate(MAX_REFUSALS);
        }
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() || !refusals.is_empty() || static_key_used_at.is_some() {
            self.last_number += 1;
            let mut batch = UsageBatch::new(self.node, self.last_number, next_batch(&mut rows));
            batch.refusals = std::mem::take(&mut refusals);
            batch.static_key_used_at = static_key_used_at.take();
            self.batches.push_back(batch);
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

/// Takes rows until the store has `BATCH_ROWS` to write. It writes each service of a row apart.
fn next_batch(rows: &mut impl Iterator<Item = UsageRow>) -> Vec<UsageRow> {
    let mut batch = Vec::new();
    let mut size = 0;
    while size < BATCH_ROWS
        && let Some(row) = rows.next()
    {
        size += row.services.len().max(1);
        batch.push(row);
    }
    batch
}
