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
/// The longest time from one roll-up to the next.
const ROLL_UP_INTERVAL: Duration = Duration::from_secs(60);
const ROLL_UP_TIMEOUT: Duration = Duration::from_secs(60);

/// When a flush's counts must show in the store's totals.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Due {
    Now,
    ByNextRollUp,
}

/// Usage on its way to the store. Each batch has a number and is repeated until it succeeds, and the
/// store ignores a number that it has seen, so every request is counted once.
///
/// While each flush has more rows than one batch takes, the batches are only appended, and the store
/// rolls up several flushes together.
pub(super) struct Outbox {
    node: NodeId,
    sink: Option<Arc<dyn UsageSink>>,
    batches: VecDeque<UsageBatch>,
    last_number: u64,
    flushes_per_roll_up: u32,
    /// The flushes since the last roll-up whose batches are appended.
    appended_flushes: u32,
    /// Whether a roll-up is to follow `batches`.
    must_roll_up: bool,
}

impl Outbox {
    /// `interval` is the time between flushes.
    pub(super) fn new(node: NodeId, sink: Option<Arc<dyn UsageSink>>, interval: Duration) -> Self {
        Self {
            node,
            sink,
            batches: VecDeque::new(),
            last_number: 0,
            flushes_per_roll_up: ROLL_UP_INTERVAL.div_duration_f64(interval) as u32,
            appended_flushes: 0,
            must_roll_up: false,
        }
    }

    /// Makes batches of one flush. All earlier ones must have been sent.
    pub(super) async fn add(
        &mut self,
        mut rows: Vec<UsageRow>,
        mut refusals: Vec<RefusalRow>,
        mut static_key_used_at: Option<Timestamp>,
        due: Due,
    ) -> Result<(), StoreError> {
        let may_wait = due == Due::ByNextRollUp
            && rows.len() > BATCH_ROWS
            && self.appended_flushes + 1 < self.flushes_per_roll_up;
        if may_wait || self.appended_flushes > 0 {
            self.appended_flushes += 1;
            self.must_roll_up = !may_wait;
        }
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

    /// Sends the batches in order, and then rolls up if that is due. What fails stays to be done.
    pub(super) async fn send(&mut self) -> Result<(), StoreError> {
        let Some(sink) = &self.sink else {
            self.batches.clear();
            self.appended_flushes = 0;
            return Ok(());
        };
        while let Some(batch) = self.batches.front() {
            let write = match self.appended_flushes {
                0 => sink.record(batch),
                _ => sink.append(batch),
            };
            tokio::time::timeout(BATCH_TIMEOUT, write).await??;
            self.batches.pop_front();
        }
        if self.must_roll_up {
            tokio::time::timeout(ROLL_UP_TIMEOUT, sink.roll_up(self.node)).await??;
            self.must_roll_up = false;
            self.appended_flushes = 0;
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
