//! The second half of a decision: charging limits, and counting the outcome.

use std::sync::Arc;

use wardkey_core::store::Charge;
use wardkey_core::{Code, Principal, RateStatus, Rejection};

use crate::attempt::{Admission, Candidate};
use crate::entry::Entry;
use crate::telemetry::Cause;
use crate::time::Nanos;
use crate::verdict::Verdict;
use crate::verifier::Inner;

impl Inner {
    #[inline]
    pub(crate) fn admit(self: &Arc<Self>, candidate: Candidate, now: Nanos) -> Verdict<Admission> {
        if self.shared.is_some() && !candidate.entry.rate_limits.is_empty() {
            return Verdict::later(Arc::clone(self).admit_shared(candidate));
        }
        Verdict::known(self.admit_alone(candidate, now))
    }

    #[inline]
    fn admit_alone(
        &self,
        Candidate { entry, terms }: Candidate,
        now: Nanos,
    ) -> Result<Admission, Rejection> {
        let mut state = entry.meter.state.lock();
        if let Err(refusal) = state.charge(&entry.rate_limits, now) {
            drop(state);
            return Err(self.rate_limited(&entry, refusal));
        }
        state.count_admitted(now);
        let charge = terms.report_rate.then(|| state.reading(&entry.rate_limits, now)).flatten();
        drop(state);
        Ok(self.admitted(entry, charge))
    }

    async fn admit_shared(self: Arc<Self>, candidate: Candidate) -> Result<Admission, Rejection> {
        let entry = &candidate.entry;
        let charged = match (&self.shared, entry.identity.key_id()) {
            (Some(shared), Some(key)) => shared.charge(key, &entry.rate_limits).await,
            _ => Ok(None),
        };
        let now = self.time.tick();
        match charged {
            Err(cause) => {
                self.record(cause, Some(entry));
                Err(cause.code.into())
            }
            Ok(None) => self.admit_alone(candidate, now),
            Ok(Some(charge)) if !charge.admitted => Err(self.rate_limited(entry, charge)),
            Ok(Some(charge)) => {
                let mut state = entry.meter.state.lock();
                // Noted here too, so that an outage does not refill the limit.
                state.spend(&entry.rate_limits, now);
                state.count_admitted(now);
                drop(state);
                Ok(self.admitted(candidate.entry, candidate.terms.report_rate.then_some(charge)))
            }
        }
    }

    #[inline]
    fn admitted(&self, entry: Arc<Entry>, charge: Option<Charge>) -> Admission {
        self.telemetry.admitted(&entry.identity);
        Admission {
            principal: Principal::from_subject(entry),
            rate: charge.map(|it| self.status(it)),
        }
    }

    #[cold]
    fn rate_limited(&self, entry: &Entry, refusal: Charge) -> Rejection {
        self.record(Cause::new(Code::RateLimited, "limit_spent"), Some(entry));
        let rejection = Rejection::from(Code::RateLimited).with_retry_after(refusal.resets_in);
        rejection.with_rate(self.status(refusal))
    }

    fn status(&self, charge: Charge) -> RateStatus {
        let resets_at = self.time.wall().saturating_add(charge.resets_in);
        RateStatus::new(charge.limit, charge.remaining, resets_at)
    }
}
