//! Counts the outcome of each request in memory, and moves the counts to the store.

mod outbox;
mod refusal;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use wardkey_core::store::{Block, Outcome, SavedWindow, StoreError, UsageRow, UsageSink};
use wardkey_core::{Code, Digest, KeyId, NodeId, PrincipalKind, ServiceName};

use self::outbox::{Due, Outbox};
pub(crate) use self::refusal::count_refusal;
use self::refusal::refusal_row;
use crate::cache::CachedKey;
use crate::caller::Caller;
use crate::cause::Cause;
use crate::lost_writes::LostWrites;
use crate::meter::{Amount, Counters, Drain, KeyKind, LatestRefusals, Meter, MeterTable, Release};
use crate::request_details::RequestDetails;
use crate::telemetry::Telemetry;
use crate::time::{Nanos, Time};

/// Small enough that one call holds the store's locks only briefly.
const BLOCKS_PER_CALL: usize = 200;
/// Few enough to fit the body of a remote node's call.
const WINDOWS_PER_CALL: usize = 500;
/// How many refusals of unknown secrets one batch has at most.
const UNKNOWN_SECRETS_PER_BATCH: usize = 64;
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct UsageRecorder {
    meters: Arc<MeterTable>,
    /// Counts the refusals whose caller is not known.
    keyless: Arc<Meter>,
    /// Some of these may be secrets that a rotation has removed, which only the store can tell.
    unknown_secrets: Mutex<LatestRefusals<UNKNOWN_SECRETS_PER_BATCH>>,
    static_key_used: AtomicBool,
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
        interval: Duration,
        meters: Arc<MeterTable>,
        lost_writes: Arc<LostWrites>,
        telemetry: Arc<Telemetry>,
        time: Time,
    ) -> Self {
        Self {
            keyless: meters.open(&UsageRow::no_key(), KeyKind::Root),
            meters,
            unknown_secrets: Mutex::default(),
            static_key_used: AtomicBool::new(false),
            outbox: Outbox::new(node, sink.clone(), interval).into(),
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
        root.count_admitted(None, 1, now);
        drop(root);
        if key.is_delegated() {
            for meter in key.meters().skip(1) {
                meter.lock().count_admitted(None, 1, now);
            }
        }
        self.telemetry.admitted(key.identity());
    }

    /// Counts an admission for the key and each key above it, or for a token's owner.
    #[inline]
    pub(crate) fn admitted(
        &self,
        caller: &Caller,
        service: Option<&ServiceName>,
        units: u64,
        now: Nanos,
    ) {
        for meter in caller.usage_meters() {
            meter.lock().count_admitted(service, units, now);
        }
        if caller.key().is_none() && caller.identity().kind() == PrincipalKind::Static {
            self.static_key_used.store(true, Ordering::Relaxed);
        }
        self.telemetry.admitted(caller.identity());
    }

    /// Counts a refusal of any caller, or of a request whose caller is not known.
    pub(crate) fn refused(&self, caller: Option<&Caller>, cause: Cause, details: &RequestDetails) {
        match caller {
            Some(caller) => count_refusal(caller, cause, details, self.time.wall()),
            None => self.keyless.lock().count(
                Outcome::Refused(cause.code),
                details.known_service(None),
                Amount::new(1, 0),
            ),
        }
        self.telemetry.refused(cause, caller.map(Caller::identity));
    }

    /// Notes that a well-formed secret which no key has was refused with `code`.
    pub(crate) fn note_unknown_secret(&self, digest: Digest, code: Code, details: &RequestDetails) {
        let cause = Cause::new(code, Cause::REPLACED);
        let service = details.known_service(None);
        let mut refusal = refusal_row(
            UsageRow::no_key(),
            cause,
            service,
            details,
            self.time.wall(),
        );
        refusal.unknown_secret = Some(digest);
        self.unknown_secrets.lock().add(refusal);
    }

    /// How many of the key's admitted requests are still in its meter.
    pub(crate) fn unwritten(&self, key: &KeyId) -> u64 {
        self.meters
            .get(key)
            .map_or(0, |meter| meter.lock().admitted())
    }

    /// Writes all that has been counted, and gives back the unspent quota that `release` picks.
    /// With `Release::All`, it is all in the store's totals afterwards. Cancelling this loses counts.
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
        let mut drained = self.meters.drain(drain).await;
        drained.refusals.extend(self.unknown_secrets.lock().take());
        let static_key_used = self.static_key_used.swap(false, Ordering::Relaxed);
        let static_key_used_at = static_key_used.then_some(drain.wall);
        let due = match release {
            Release::Idle => Due::ByNextRollUp,
            Release::All => Due::Now,
        };
        outbox
            .add(drained.usage, drained.refusals, static_key_used_at, due)
            .await?;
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
