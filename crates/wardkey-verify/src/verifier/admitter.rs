//! The second half of a decision: charging the quota and the limits, and counting the outcome.

use std::sync::Arc;

use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::Charge;
use wardkey_core::{Code, Principal, RateStatus, Rejection};

use crate::attempt::{Admission, Candidate};
use crate::entry::CachedKey;
use crate::telemetry::Cause;
use crate::time::Nanos;
use crate::verdict::Verdict;
use crate::verifier::Parts;

impl Parts {
    #[inline]
    pub(crate) fn admit(self: &Arc<Self>, candidate: Candidate, now: Nanos) -> Verdict<Admission> {
        if self.shared.is_none() && candidate.entry.quota().is_none() {
            return Verdict::known(self.settle(candidate, None, now));
        }
        self.admit_with_stores(candidate, now)
    }

    /// The quota comes first because it can be refunded, and a rate limit cannot.
    fn admit_with_stores(self: &Arc<Self>, candidate: Candidate, now: Nanos) -> Verdict<Admission> {
        let is_shared = self.shared.is_some() && !candidate.entry.plan.rate_limits.is_empty();
        let is_paid = match self.spend_quota(&candidate.entry, candidate.terms.cost) {
            Ok(true) if !is_shared => return Verdict::known(self.settle(candidate, None, now)),
            Ok(is_paid) => is_paid,
            Err(rejection) => return Verdict::known(Err(self.unpaid(&candidate.entry, rejection))),
        };
        let this = Arc::clone(self);
        Verdict::later(async move {
            let (entry, cost) = (&candidate.entry, candidate.terms.cost);
            if !is_paid {
                this.reserve_and_spend(entry, cost)
                    .await
                    .map_err(|it| this.unpaid(entry, it))?;
            }
            let shared = match (&this.shared, entry.budget_key()) {
                (Some(shared), Some(key)) if is_shared => {
                    shared.charge(key, &entry.plan.rate_limits).await
                }
                _ => Ok(None),
            };
            let shared = shared.map_err(|cause| {
                entry.refund(cost);
                this.record(cause, Some(entry));
                cause.code
            })?;
            this.settle(candidate, shared, this.time.monotonic())
        })
    }

    /// Charges the rate limits, unless `shared` has decided on them, and counts the request.
    #[inline]
    fn settle(
        &self,
        Candidate { entry, terms }: Candidate,
        shared: Option<Charge>,
        now: Nanos,
    ) -> Result<Admission, Rejection> {
        let mut state = entry.budget().state.lock();
        let charged = match shared {
            None => state.charge(&entry.plan.rate_limits, now),
            Some(refusal) if !refusal.admitted => Err(refusal),
            Some(_) => {
                // Noted here too, so that an outage does not refill the limit.
                state.spend(&entry.plan.rate_limits, now);
                Ok(())
            }
        };
        if let Err(refusal) = charged {
            drop(state);
            return Err(self.rate_limited(&entry, refusal, terms.cost));
        }
        state.count_admitted(now);
        let reading = terms
            .report_rate
            .then(|| shared.or_else(|| state.reading(&entry.plan.rate_limits, now)))
            .flatten();
        drop(state);
        if entry.is_delegated() {
            entry
                .meters()
                .skip(1)
                .for_each(|meter| meter.state.lock().count_admitted(now));
        }
        self.telemetry.admitted(&entry.identity);
        Ok(Admission {
            principal: Principal::from_subject(entry, terms.cost),
            rate: reading.map(|it| self.status(it)),
        })
    }

    #[cold]
    fn unpaid(&self, entry: &CachedKey, rejection: Rejection) -> Rejection {
        self.record(Cause::new(rejection.code(), "quota"), Some(entry));
        rejection
    }

    #[cold]
    fn rate_limited(&self, entry: &CachedKey, refusal: Charge, cost: u32) -> Rejection {
        entry.refund(cost);
        self.record(Cause::new(Code::RateLimited, "limit_spent"), Some(entry));
        let rejection = Rejection::from(Code::RateLimited).with_retry_after(refusal.resets_in);
        rejection.with_rate(self.status(refusal))
    }

    fn status(&self, charge: Charge) -> RateStatus {
        let resets_at = self.time.wall().saturating_add(charge.resets_in);
        RateStatus::new(charge.limit, charge.remaining, resets_at)
    }
}
