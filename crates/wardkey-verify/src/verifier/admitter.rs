//! The second half of a decision: charging the quota, then the rate limits, then counting usage.
//!
//! The quota comes first because it can be refunded, and a rate limit cannot. So a request that
//! either one refuses costs nothing.

use std::sync::Arc;

use wardkey_core::internal::{PrincipalExt, Subject};
use wardkey_core::{Principal, Rejection};

use crate::admission::{Admission, Candidate};
use crate::attempt::RequestOptions;
use crate::cache::CachedKey;
use crate::caller::Caller;
use crate::cause::Cause;
use crate::quota::{Payment, QuotaLedger};
use crate::rate::{Decider, RateLimiter};
use crate::time::{Nanos, Time};
use crate::usage::UsageRecorder;

pub(super) struct Admitter {
    quota: Arc<QuotaLedger>,
    rate: Arc<RateLimiter>,
    usage: Arc<UsageRecorder>,
    time: Time,
}

/// How far a request gets without I/O.
pub(super) enum Progress {
    Decided(Result<Admission, Rejection>),
    NeedsIo(Unfinished),
}

/// A request that waits for a reservation of quota, for the shared limits, or for both.
pub(super) struct Unfinished {
    key: Arc<CachedKey>,
    options: RequestOptions,
    payment: Payment,
}

impl Admitter {
    pub(super) fn new(
        quota: Arc<QuotaLedger>,
        rate: Arc<RateLimiter>,
        usage: Arc<UsageRecorder>,
        time: Time,
    ) -> Self {
        Self {
            quota,
            rate,
            usage,
            time,
        }
    }

    /// Decides from what this node has in memory, if that is enough.
    #[inline]
    pub(super) fn admit(&self, candidate: Candidate, now: Nanos) -> Progress {
        let (caller, options) = candidate.into_parts();
        let key = match caller {
            Caller::Key(key) => key,
            Caller::Token(holder) => {
                self.usage.keyless_admitted(holder.identity());
                let principal = Principal::from_subject(holder, options.cost);
                return Progress::Decided(Ok(Admission::new(principal, None)));
            }
        };
        let mut payment = Payment::Paid;
        if let Some(quota) = key.quota() {
            payment = match self.quota.try_spend(key.root_meter(), quota, options.cost) {
                Ok(payment) => payment,
                Err(rejection) => {
                    return Progress::Decided(Err(self.count_unpaid(&key, rejection)));
                }
            };
        }
        if payment == Payment::NeedsStore || self.rate.is_shared(key.rate_limits()) {
            return Progress::NeedsIo(Unfinished {
                key,
                options,
                payment,
            });
        }
        Progress::Decided(self.charge_rate_limits(key, options, Decider::ThisNode, now))
    }

    /// Takes the steps that [`Self::admit`] could not, in the same order.
    pub(super) async fn finish(&self, unfinished: Unfinished) -> Result<Admission, Rejection> {
        let Unfinished {
            key,
            options,
            payment,
        } = unfinished;
        if payment == Payment::NeedsStore
            && let Some(quota) = key.quota()
            && let Err(rejection) = self
                .quota
                .spend(key.root_meter(), quota, options.cost)
                .await
        {
            return Err(self.count_unpaid(&key, rejection));
        }
        match self
            .rate
            .ask_shared(key.root_meter().key(), key.rate_limits())
            .await
        {
            Ok(decider) => self.charge_rate_limits(key, options, decider, self.time.monotonic()),
            Err(cause) => {
                self.refund_and_count(&key, options.cost, cause);
                Err(cause.code.into())
            }
        }
    }

    /// Charges the rate limits and counts the request, both under one lock.
    #[inline]
    fn charge_rate_limits(
        &self,
        key: Arc<CachedKey>,
        options: RequestOptions,
        decider: Decider,
        now: Nanos,
    ) -> Result<Admission, Rejection> {
        let limits = key.rate_limits();
        let mut counters = key.root_meter().lock();
        if let Err(rejection) = self.rate.charge(counters.windows(), limits, decider, now) {
            drop(counters);
            self.refund_and_count(
                &key,
                options.cost,
                Cause::new(rejection.code(), "limit_spent"),
            );
            return Err(rejection);
        }
        let mut status = None;
        if options.report_rate {
            status = self.rate.status(counters.windows(), limits, decider, now);
        }
        self.usage.key_admitted(&key, counters, now);
        Ok(Admission::new(
            Principal::from_subject(key, options.cost),
            status,
        ))
    }

    #[cold]
    fn count_unpaid(&self, key: &CachedKey, rejection: Rejection) -> Rejection {
        self.usage
            .key_refused(key, Cause::new(rejection.code(), "quota"));
        rejection
    }

    #[cold]
    fn refund_and_count(&self, key: &CachedKey, cost: u32, cause: Cause) {
        key.refund_quota(cost);
        self.usage.key_refused(key, cause);
    }
}
