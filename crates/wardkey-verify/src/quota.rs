//! Quotas. A node spends from a block of units that it has reserved in the store, so a quota is
//! never overspent and most requests make no query.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::OwnedMutexGuard;
use tokio::time::timeout;
use wardkey_core::store::{StoreError, UsageSink};
use wardkey_core::{Code, Quota, Rejection};

use crate::epoch::Epochs;
use crate::meter::{Coverage, Meter, QuotaTerms};
use crate::store_queue::{Lane, StoreQueue};
use crate::time::Time;

/// Spends keys' quotas, and reserves more units when those in a key's meter run out.
pub(crate) struct QuotaLedger {
    sink: Option<Arc<dyn UsageSink>>,
    queue: Arc<StoreQueue>,
    timeout: Duration,
    epochs: Arc<Epochs>,
    time: Time,
    runtime: Handle,
}

/// Whether a request's cost has been taken from its key's quota.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payment {
    Paid,
    /// Nothing has been taken. [`QuotaLedger::spend`] must ask the store first.
    NeedsStore,
}

impl QuotaLedger {
    pub(crate) fn new(
        sink: Option<Arc<dyn UsageSink>>,
        queue: Arc<StoreQueue>,
        timeout: Duration,
        epochs: Arc<Epochs>,
        time: Time,
        runtime: Handle,
    ) -> Self {
        Self {
            sink,
            queue,
            timeout,
            epochs,
            time,
            runtime,
        }
    }

    /// Spends `cost` from the units that this node has reserved, with no I/O.
    ///
    /// This is the one place that refuses a request as `quota_exceeded`.
    pub(crate) fn try_spend(
        &self,
        meter: &Meter,
        quota: Quota,
        cost: u32,
    ) -> Result<Payment, Rejection> {
        let now = self.time.monotonic();
        let terms = self.current_terms(meter, quota);
        let coverage = meter.lock().quota().try_spend(cost.into(), terms, now);
        match coverage {
            Coverage::Covered => Ok(Payment::Paid),
            Coverage::Unknown => Ok(Payment::NeedsStore),
            Coverage::Exhausted => {
                let mut rejection = Rejection::from(Code::QuotaExceeded);
                if let Some(end) = quota.period().end(terms.at) {
                    rejection = rejection.with_retry_after(end.since(terms.at));
                }
                Err(rejection)
            }
        }
    }

    /// Spends `cost`, and reserves units in the store until they cover it or the store has too few.
    pub(crate) async fn spend(
        self: &Arc<Self>,
        meter: &Arc<Meter>,
        quota: Quota,
        cost: u32,
    ) -> Result<(), Rejection> {
        if self.try_spend(meter, quota, cost)? == Payment::Paid {
            return Ok(());
        }
        let reserving = meter.lock().quota().reserving_lock();
        let reserve_until_paid = async {
            let mut turn = reserving.lock_owned().await;
            while self.try_spend(meter, quota, cost)? == Payment::NeedsStore {
                turn = self.reserve_in_a_task(meter, quota, cost, turn).await?;
            }
            Ok(())
        };
        timeout(self.timeout, reserve_until_paid)
            .await
            .map_err(|_| Code::Unavailable)?
    }

    /// The reservation has a task of its own, so that a client who hangs up does not lose the block.
    /// The task holds the key's `turn` to reserve until it ends.
    async fn reserve_in_a_task(
        self: &Arc<Self>,
        meter: &Arc<Meter>,
        quota: Quota,
        cost: u32,
        turn: OwnedMutexGuard<()>,
    ) -> Result<OwnedMutexGuard<()>, Code> {
        let ledger = Arc::clone(self);
        let meter = Arc::clone(meter);
        let task = self.runtime.spawn(async move {
            let reserved = timeout(ledger.timeout, ledger.reserve(&meter, quota, cost)).await;
            match reserved.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => Ok(turn),
                Err(error) => {
                    tracing::error!(%error, "could not reserve quota");
                    Err(Code::Unavailable)
                }
            }
        });
        task.await.map_err(|_| Code::Unavailable)?
    }

    async fn reserve(&self, meter: &Meter, quota: Quota, cost: u32) -> Result<(), StoreError> {
        let Some(sink) = &self.sink else {
            return Err(StoreError::message("a quota needs a usage sink"));
        };
        let Some(mut ticket) = self.queue.enter(Lane::Known) else {
            return Err(StoreError::message("too many lookups"));
        };
        ticket.wait().await;

        let asked_in = self.epochs.current();
        let current = self.current_terms(meter, quota);
        let (outdated, reservation) = {
            let mut counters = meter.lock();
            let reserved = counters.quota();
            let outdated = if reserved.is_valid_under(current) {
                None
            } else {
                reserved.release_unused(meter.key())
            };
            (
                outdated,
                reserved.next_reservation(meter.key(), cost.into(), current),
            )
        };
        if let Some(block) = outdated {
            sink.give_back(&[block]).await?;
        }
        let block = sink.reserve(&reservation).await?;

        let now = self.time.monotonic();
        meter
            .lock()
            .quota()
            .add_block(&block, &reservation, asked_in, now);
        Ok(())
    }

    fn current_terms(&self, meter: &Meter, quota: Quota) -> QuotaTerms {
        QuotaTerms {
            quota,
            changed_in: meter.changed_in().max(self.epochs.floor()),
            at: self.time.wall(),
        }
    }
}
