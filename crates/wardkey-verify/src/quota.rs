//! Quotas. A node spends from a block of units that it has reserved in the store, so a fixed cost is
//! never overspent and most requests make no query.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{OwnedMutexGuard, oneshot};
use tokio::time::timeout;
use wardkey_core::store::{StoreError, UsageSink};
use wardkey_core::{Code, Level, OwnerId, Quota, Rejection};

use crate::epoch::Epochs;
use crate::levels::{LevelLimits, Payment};
use crate::meter::{Coverage, Meter, QuotaTerms, Receipt};
use crate::store_queue::{LaneLimits, StoreQueue, Worker};
use crate::time::{Nanos, Time};

const MAX_WAITING: usize = 16_384;
const ONLY_LANE: usize = 0;

/// Spends quotas, and reserves more units when those in a meter run out.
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

/// A quota's turn to reserve. It has one reservation under way at a time.
type Turn = OwnedMutexGuard<()>;

/// A reservation to make. It goes on if the client hangs up, so that the block is not lost.
struct Job {
    meter: Arc<Meter>,
    quota: Quota,
    cost: u64,
    /// Set if the quota is this owner's own.
    owner: Option<OwnerId>,
    turn: Turn,
    /// Gets the turn back if the reservation succeeds.
    reply: oneshot::Sender<Turn>,
}

/// How far a payment has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Settlement {
    Paid,
    /// [`QuotaLedger::pay`] must ask the store for the rest.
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

    /// Pays at each level from the units that this node has reserved, with no I/O.
    #[inline]
    pub(crate) fn try_pay(
        &self,
        payment: &mut Payment,
        now: Nanos,
    ) -> Result<Settlement, Rejection> {
        let cost = payment.cost();
        while let Some((level, quota)) = payment.next_unpaid() {
            match self.try_spend(level, quota, cost, now)? {
                Some(receipt) => payment.note_paid(receipt),
                None => return Ok(Settlement::NeedsStore),
            }
        }
        Ok(Settlement::Paid)
    }

    /// Pays at each level, and reserves units in the store where too few are at hand.
    pub(crate) async fn pay(
        &self,
        payment: &mut Payment,
        owner: &OwnerId,
    ) -> Result<(), Rejection> {
        let cost = payment.cost();
        while let Some((level, quota)) = payment.next_unpaid() {
            let receipt = self.spend(level, quota, cost, owner).await?;
            payment.note_paid(receipt);
        }
        Ok(())
    }

    /// Spends `cost` from the reserved units. Returns `None` if there are too few.
    ///
    /// This is the one place that refuses a request as `quota_exceeded`.
    #[inline]
    fn try_spend(
        &self,
        level: &LevelLimits,
        quota: Quota,
        cost: u64,
        now: Nanos,
    ) -> Result<Option<Receipt>, Rejection> {
        let terms = self.reserver.current_terms(&level.meter, quota);
        let coverage = level.meter.lock().quota().try_spend(cost, terms, now);
        match coverage {
            Coverage::Covered(receipt) => Ok(Some(receipt)),
            Coverage::Unknown => Ok(None),
            Coverage::Exhausted => {
                let mut rejection = Rejection::from(Code::QuotaExceeded).with_level(level.level);
                if let Some(end) = quota.period().end(terms.at) {
                    rejection = rejection.with_retry_after(end.since(terms.at));
                }
                Err(rejection)
            }
        }
    }

    /// Spends `cost`, and reserves units in the store until they cover it or the store has too few.
    async fn spend(
        &self,
        level: &LevelLimits,
        quota: Quota,
        cost: u64,
        owner: &OwnerId,
    ) -> Result<Receipt, Rejection> {
        let try_spend = || self.try_spend(level, quota, cost, self.reserver.time.monotonic());
        if let Some(receipt) = try_spend()? {
            return Ok(receipt);
        }
        let reserving = level.meter.lock().quota().reserving_lock();
        let reserve_until_paid = async {
            let mut turn = reserving.lock_owned().await;
            loop {
                if let Some(receipt) = try_spend()? {
                    return Ok(receipt);
                }
                let (reply, reserved) = oneshot::channel();
                let job = Job {
                    meter: Arc::clone(&level.meter),
                    quota,
                    cost,
                    owner: (level.level == Level::Owner).then(|| owner.clone()),
                    turn,
                    reply,
                };
                self.queue
                    .submit(ONLY_LANE, job)
                    .map_err(|_| Code::Unavailable)?;
                turn = reserved.await.map_err(|_| Code::Unavailable)?;
            }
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
            let reserved = timeout(self.timeout, self.reserve(&job));
            match reserved.await.unwrap_or_else(|late| Err(late.into())) {
                Ok(()) => drop(job.reply.send(job.turn)),
                Err(error) => tracing::error!(%error, "could not reserve quota"),
            }
        }
    }
}

impl Reserver {
    async fn reserve(&self, job: &Job) -> Result<(), StoreError> {
        let meter = &job.meter;
        let Some(sink) = &self.sink else {
            return Err(StoreError::message("a quota needs a usage sink"));
        };
        let asked_in = self.epochs.current();
        let current = self.current_terms(meter, job.quota);
        let now = self.time.monotonic();
        let (outdated, mut reservation) = {
            let mut counters = meter.lock();
            let reserved = counters.quota();
            let outdated = if reserved.is_valid_under(current) {
                None
            } else {
                reserved.release_unused(meter.key(), now)
            };
            (
                outdated,
                reserved.next_reservation(meter.key(), job.cost, current, now),
            )
        };
        reservation.owner = job.owner.clone();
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
