//! Quotas. A node spends from a block of units that it has reserved in the store, so a quota is
//! never overspent and most requests make no query.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{OwnedMutexGuard, oneshot};
use tokio::time::timeout;
use wardkey_core::store::{StoreError, UsageSink};
use wardkey_core::{Code, Quota, Rejection};

use crate::epoch::Epochs;
use crate::meter::{Coverage, Meter, QuotaTerms};
use crate::store_queue::{LaneLimits, StoreQueue, Worker};
use crate::time::Time;

const MAX_WAITING: usize = 16_384;
const ONLY_LANE: usize = 0;

/// Spends keys' quotas, and reserves more units when those in a key's meter run out.
pub(crate) struct QuotaLedger {
    reserver: Arc<Reserver>,
    /// Apart from the lookups' queues, so that neither kind of call holds up the other.
    queue: Arc<StoreQueue<Reserver>>,
}

/// Asks the store for blocks.
struct Reserver {
    sink: Option<Arc<dyn UsageSink>>,
    timeout: Duration,
    epochs: Arc<Epochs>,
    time: Time,
}

/// A key's turn to reserve. It has one reservation under way at a time.
type Turn = OwnedMutexGuard<()>;

/// A reservation to make. It goes on if the client hangs up, so that the block is not lost.
struct Job {
    meter: Arc<Meter>,
    quota: Quota,
    cost: u32,
    turn: Turn,
    /// Gets the turn back if the reservation succeeds.
    reply: oneshot::Sender<Turn>,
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
        max_running: usize,
        timeout: Duration,
        epochs: Arc<Epochs>,
        time: Time,
        runtime: Handle,
    ) -> Self {
        let reserver = Arc::new(Reserver {
            sink,
            timeout,
            epochs,
            time,
        });
        let lanes = vec![LaneLimits {
            max_waiting: MAX_WAITING,
            max_running,
            batch_size: 1,
        }];
        Self {
            queue: StoreQueue::new(Arc::clone(&reserver), lanes, max_running, timeout, runtime),
            reserver,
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
        let now = self.reserver.time.monotonic();
        let terms = self.reserver.current_terms(meter, quota);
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
        &self,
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
                let (reply, reserved) = oneshot::channel();
                let job = Job {
                    meter: Arc::clone(meter),
                    quota,
                    cost,
                    turn,
                    reply,
                };
                self.queue
                    .submit(ONLY_LANE, job)
                    .map_err(|_| Code::Unavailable)?;
                turn = reserved.await.map_err(|_| Code::Unavailable)?;
            }
            Ok(())
        };
        timeout(self.reserver.timeout, reserve_until_paid)
            .await
            .map_err(|_| Code::Unavailable)?
    }
}

impl Worker for Reserver {
    type Job = Job;

    async fn run(&self, jobs: Vec<Job>) {
        for job in jobs {
            let reserved = timeout(self.timeout, self.reserve(&job.meter, job.quota, job.cost));
            match reserved.await.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => drop(job.reply.send(job.turn)),
                Err(error) => tracing::error!(%error, "could not reserve quota"),
            }
        }
    }
}

impl Reserver {
    async fn reserve(&self, meter: &Meter, quota: Quota, cost: u32) -> Result<(), StoreError> {
        let Some(sink) = &self.sink else {
            return Err(StoreError::message("a quota needs a usage sink"));
        };
        let asked_in = self.epochs.current();
        let current = self.current_terms(meter, quota);
        let now = self.time.monotonic();
        let (outdated, reservation) = {
            let mut counters = meter.lock();
            let reserved = counters.quota();
            let outdated = if reserved.is_valid_under(current) {
                None
            } else {
                reserved.release_unused(meter.key(), now)
            };
            (
                outdated,
                reserved.next_reservation(meter.key(), cost.into(), current, now),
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
