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
/// So that a short `usage_interval` also makes the wait for a roll-up short.
const MAX_FLUSHES_PER_ROLL_UP: u32 = 12;
/// After this many small flushes in a row, the node is no longer busy, and rolls up early.
const QUIET_FLUSHES: u32 = 3;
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
/// From a flush that has more rows than one batch takes, the batches are only appended. The store
/// then rolls up several flushes together.
pub(super) struct Outbox {
    node: NodeId,
    sink: Option<Arc<dyn UsageSink>>,
    batches: VecDeque<UsageBatch>,
    last_number: u64,
    flushes_per_roll_up: u32,
    /// The flushes since the last roll-up whose batches are appended.
    appended_flushes: u32,
    /// How many more small flushes may be appended without a roll-up.
    quiet_flushes_left: u32,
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
            flushes_per_roll_up: (ROLL_UP_INTERVAL.div_duration_f64(interval) as u32)
                .min(MAX_FLUSHES_PER_ROLL_UP),
            appended_flushes: 0,
            quiet_flushes_left: 0,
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
        self.plan_roll_up(rows.len(), due);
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
            self.quiet_flushes_left = 0;
            self.appended_flushes = 0;
        }
        Ok(())
    }

    /// Decides whether a flush of this many rows is appended, and whether a roll-up follows it.
    fn plan_roll_up(&mut self, rows: usize, due: Due) {
        if rows > BATCH_ROWS {
            self.quiet_flushes_left = QUIET_FLUSHES;
        } else {
            self.quiet_flushes_left = self.quiet_flushes_left.saturating_sub(1);
        }
        let may_wait = due == Due::ByNextRollUp
            && self.quiet_flushes_left > 0
            && self.appended_flushes + 1 < self.flushes_per_roll_up;
        if may_wait || self.appended_flushes > 0 {
            self.appended_flushes += 1;
            self.must_roll_up = !may_wait;
        }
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

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use parking_lot::Mutex;
    use wardkey_core::async_trait;
    use wardkey_core::store::Outcome;

    use super::*;

    const SMALL: usize = BATCH_ROWS;
    const LARGE: usize = BATCH_ROWS + 1;

    /// Notes each call: `r` for `record`, `a` for `append` and `U` for `roll_up`.
    #[derive(Default)]
    struct Sink {
        calls: Mutex<String>,
        fails_to_roll_up: AtomicBool,
    }

    #[async_trait]
    impl UsageSink for Sink {
        async fn record(&self, _: &UsageBatch) -> Result<(), StoreError> {
            self.calls.lock().push('r');
            Ok(())
        }

        async fn append(&self, _: &UsageBatch) -> Result<(), StoreError> {
            self.calls.lock().push('a');
            Ok(())
        }

        async fn roll_up(&self, _: NodeId) -> Result<(), StoreError> {
            if self.fails_to_roll_up.load(Relaxed) {
                return Err(StoreError::message("down"));
            }
            self.calls.lock().push('U');
            Ok(())
        }
    }

    fn outbox(interval_seconds: u64) -> (Outbox, Arc<Sink>) {
        let sink = Arc::new(Sink::default());
        let interval = Duration::from_secs(interval_seconds);
        let outbox = Outbox::new(NodeId::from_i64(1), Some(sink.clone()), interval);
        (outbox, sink)
    }

    async fn flush(outbox: &mut Outbox, rows: usize, due: Due) -> Result<(), StoreError> {
        let row = UsageRow::new(UsageRow::no_key(), Timestamp::MIN, Outcome::Ok, 1);
        outbox.add(vec![row; rows], Vec::new(), None, due).await?;
        outbox.send().await
    }

    #[tokio::test]
    async fn only_a_busy_node_appends_and_it_rolls_up_within_a_minute() {
        for (interval, flushes, expected) in [
            (5, &[SMALL, 0, SMALL][..], "r  r "),
            (20, &[LARGE; 4], "aa aa aaU aa "),
            (1, &[LARGE; 12], &("aa ".repeat(11) + "aaU ")),
            (60, &[LARGE; 2], "rr rr "),
            (5, &[LARGE, SMALL, 0, 0, SMALL], "aa a  U r "),
            (5, &[LARGE, 0, 0, LARGE, 0], "aa   aa  "),
        ] {
            let (mut outbox, sink) = outbox(interval);
            for rows in flushes {
                flush(&mut outbox, *rows, Due::ByNextRollUp).await.unwrap();
                sink.calls.lock().push(' ');
            }
            assert_eq!(*sink.calls.lock(), expected, "{interval} s, {flushes:?}");
        }
    }

    #[tokio::test]
    async fn a_flush_that_is_due_now_leaves_nothing_to_roll_up() {
        let (mut outbox, sink) = outbox(5);
        flush(&mut outbox, LARGE, Due::Now).await.unwrap();
        flush(&mut outbox, LARGE, Due::ByNextRollUp).await.unwrap();
        flush(&mut outbox, 0, Due::Now).await.unwrap();
        assert_eq!(*sink.calls.lock(), "rraaU");
    }

    #[tokio::test]
    async fn a_roll_up_that_fails_is_tried_again() {
        let (mut outbox, sink) = outbox(5);
        flush(&mut outbox, LARGE, Due::ByNextRollUp).await.unwrap();
        sink.fails_to_roll_up.store(true, Relaxed);
        flush(&mut outbox, 0, Due::Now).await.unwrap_err();
        sink.fails_to_roll_up.store(false, Relaxed);
        outbox.send().await.unwrap();
        assert_eq!(*sink.calls.lock(), "aaU");
    }
}
