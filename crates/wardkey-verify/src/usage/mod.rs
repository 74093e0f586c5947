//! Counts the outcome of each request in memory, and moves the counts to the store.

mod outbox;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;
use wardkey_core::store::{Block, SavedWindow, StoreError, UsageRow, UsageSink};
use wardkey_core::{KeyId, NodeId};

use self::outbox::Outbox;
use crate::cache::CachedKey;
use crate::caller::Caller;
use crate::cause::Cause;
use crate::lost_writes::LostWrites;
use crate::meter::{Counters, Drain, KeyKind, Meter, MeterTable, Release};
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time};

/// Small enough that one call holds the store's locks only briefly.
const BLOCKS_PER_CALL: usize = 200;
/// Few enough to fit the body of a remote node's call.
const WINDOWS_PER_CALL: usize = 500;
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct UsageRecorder {
    meters: Arc<MeterTable>,
    /// Counts the refusals whose caller is not known.
    keyless: Arc<Meter>,
    /// Without a sink, usage is counted and then dropped.
    sink: Option<Arc<dyn UsageSink>>,
    /// Its lock lets one flush run at a time.
    outbox: tokio::sync::Mutex<Outbox>,
    lost_writes: Arc<LostWrites>,
    telemetry: Arc<Telemetry>,
    time: Time,
}

impl UsageRecorder {
    pub(crate) fn new(
        node: NodeId,
        sink: Option<Arc<dyn UsageSink>>,
        meters: Arc<MeterTable>,
        lost_writes: Arc<LostWrites>,
        telemetry: Arc<Telemetry>,
        time: Time,
    ) -> Self {
        Self {
            keyless: meters.open(&UsageRow::no_key(), KeyKind::Root),
            meters,
            outbox: Outbox::new(node, sink.clone()).into(),
            sink,
            lost_writes,
            telemetry,
            time,
        }
    }

    /// Counts an admission for the key and each key above it. It takes the root meter's lock from
    /// the caller, who has just charged the rate limits under it.
    #[inline]
    pub(crate) fn key_admitted(
        &self,
        key: &CachedKey,
        mut root: MutexGuard<'_, Counters>,
        now: Nanos,
    ) {
        root.count_admitted(now);
        drop(root);
        if key.is_delegated() {
            for meter in key.meters().skip(1) {
                meter.lock().count_admitted(now);
            }
        }
        self.telemetry.admitted(key.identity());
    }

    /// Counts an admission for the key and each key above it, or for a token's owner.
    #[inline]
    pub(crate) fn admitted(&self, caller: &Caller, now: Nanos) {
        for meter in caller.usage_meters() {
            meter.lock().count_admitted(now);
        }
        self.telemetry.admitted(caller.identity());
    }

    /// Counts a refusal of any caller, or of a request whose caller is not known.
    pub(crate) fn refused(&self, caller: Option<&Caller>, cause: Cause) {
        match caller {
            Some(caller) => {
                for meter in caller.usage_meters() {
                    meter.lock().count_refused(cause.code);
                }
            }
            None => self.keyless.lock().count_refused(cause.code),
        }
        self.telemetry.refused(cause, caller.map(Caller::identity));
    }

    /// How many of the key's admitted requests are still in its meter.
    pub(crate) fn unwritten(&self, key: &KeyId) -> u64 {
        self.meters
            .get(key)
            .map_or(0, |meter| meter.lock().admitted())
    }

    /// Writes all that has been counted, and gives back the unspent quota that `release` picks.
    /// Cancelling this loses counts.
    pub(crate) async fn flush(&self, release: Release) -> Result<(), StoreError> {
        let mut outbox = self.outbox.lock().await;
        // While old batches fail, new counts stay in the meters, so the outbox does not grow.
        outbox.send().await?;
        let drain = Drain {
            now: self.time.monotonic(),
            wall: self.time.wall(),
            release,
            lost_since: self.lost_writes.take(),
        };
        let drained = self.meters.drain(drain).await;
        outbox.add(drained.usage).await?;
        let returned = self.give_back(&drained.unspent).await;
        let saved = self.save(&drained.evicted).await;
        outbox.send().await.and(returned).and(saved)
    }

    /// Writes the long rate-limit windows to the store, so that a restart does not refill them.
    pub(crate) async fn save_windows(&self) -> Result<(), StoreError> {
        let windows = self
            .meters
            .save_windows(self.time.monotonic(), self.time.wall());
        self.save(&windows).await
    }

    async fn save(&self, windows: &[SavedWindow]) -> Result<(), StoreError> {
        if let Some(sink) = &self.sink {
            for windows in windows.chunks(WINDOWS_PER_CALL) {
                tokio::time::timeout(CALL_TIMEOUT, sink.save_windows(windows)).await??;
            }
        }
        Ok(())
    }

    /// The holding of a block that fails stays unconfirmed in its meter, for the next flush.
    async fn give_back(&self, blocks: &[Block]) -> Result<(), StoreError> {
        if let Some(sink) = &self.sink {
            for blocks in blocks.chunks(BLOCKS_PER_CALL) {
                tokio::time::timeout(CALL_TIMEOUT, sink.give_back(blocks)).await??;
                let now = self.time.monotonic();
                for block in blocks {
                    if let Some(meter) = self.meters.get(&block.key) {
                        meter.lock().quota().confirm(block.holding, now);
                    }
                }
            }
        }
        Ok(())
    }
}
