//! The second half of a decision: charging each level's quota, then each level's rate limits, then
//! counting usage. A request that any of them refuses costs nothing.

use std::sync::Arc;

use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Principal, RateLimit, Rejection};

use crate::admission::Admission;
use crate::admitted::Bill;
use crate::attempt::{Billing, RequestOptions};
use crate::cache::{CachedKey, Plans};
use crate::caller::Caller;
use crate::cause::Cause;
use crate::levels::Payment;
use crate::quota::{QuotaLedger, Settlement};
use crate::rate::{Decider, RateLimiter};
use crate::request_details::RequestDetails;
use crate::time::{Nanos, Time};
use crate::usage::UsageRecorder;

type Decision = Result<Admission, Rejection>;

pub(super) struct Admitter {
    plans: Arc<Plans>,
    quota: Arc<QuotaLedger>,
    rate: Arc<RateLimiter>,
    usage: Arc<UsageRecorder>,
    time: Time,
}

/// How far a request gets without I/O.
pub(super) enum Progress {
    Decided(Decision),
    /// The request waits for a reservation of quota, for the shared limits, or for both.
    NeedsIo(Box<Request>),
}

/// A request that is being charged.
pub(super) struct Request {
    caller: Caller,
    options: RequestOptions,
    details: RequestDetails,
    payment: Payment,
}

impl Admitter {
    pub(super) fn new(
        plans: Arc<Plans>,
        quota: Arc<QuotaLedger>,
        rate: Arc<RateLimiter>,
        usage: Arc<UsageRecorder>,
        time: Time,
    ) -> Self {
        Self {
            plans,
            quota,
            rate,
            usage,
            time,
        }
    }

    /// Decides from what this node has in memory, if that is enough.
    #[inline]
    pub(super) fn admit(
        &self,
        caller: Caller,
        options: RequestOptions,
        details: impl FnOnce() -> RequestDetails,
        now: Nanos,
    ) -> Progress {
        match caller {
            Caller::Key(key)
                if options.is_plain()
                    && key.has_only_rate_limits(&self.plans)
                    && !self.is_shared(&key) =>
            {
                Progress::Decided(self.admit_plain_key(key, options, details, now))
            }
            caller => self.admit_at_each_level(caller, options, details(), now),
        }
    }

    /// Takes the steps that [`Self::admit`] could not, in the same order.
    pub(super) async fn finish(&self, mut request: Request) -> Decision {
        let owner = request.caller.identity().owner();
        if let Err(rejection) = self.quota.pay(&mut request.payment, owner).await {
            return self.refuse(request, rejection, "quota");
        }
        match self.rate.ask_shared(owner, request.payment.levels()).await {
            Ok(decider) => self.charge_rate_limits(request, decider, self.time.monotonic()),
            Err(cause) => self.refuse(request, cause.code.into(), cause.reason),
        }
    }

    #[inline]
    fn is_shared(&self, key: &CachedKey) -> bool {
        let is_shared = |limits: &[RateLimit]| self.rate.is_shared(limits);
        let of_owner = key.owner_rate_limits();
        is_shared(key.rate_limits()) || of_owner.is_some_and(|(_, limits)| is_shared(limits))
    }

    /// Decides on a key that has only rate limits, its own and its owner's, with no allocation.
    #[inline]
    fn admit_plain_key(
        &self,
        key: Arc<CachedKey>,
        options: RequestOptions,
        details: impl FnOnce() -> RequestDetails,
        now: Nanos,
    ) -> Decision {
        let limits = key.rate_limits();
        let owner = key.owner_rate_limits();
        let mut counters = key.root_meter().lock();
        if let Err(rejection) = self.rate.charge_key(counters.windows(), limits, owner, now) {
            drop(counters);
            let cause = Cause::of(&rejection, "limit_spent");
            self.usage
                .refused(Some(&Caller::Key(key)), cause, &details());
            return Err(rejection);
        }
        let mut status = None;
        if options.report_rate {
            let of_key = counters.windows().tightest(limits, now);
            let of_owner =
                owner.and_then(|(meter, limits)| meter.lock().windows().tightest(limits, now));
            let tightest = of_key
                .into_iter()
                .chain(of_owner)
                .min_by_key(|charge| charge.remaining);
            status = tightest.map(|charge| self.rate.to_status(charge));
        }
        self.usage.key_admitted(&key, counters, now);
        let ends_at = key.ends_soon_at(&self.time);
        Ok(Admission::new(Principal::from_subject(key), status).with_warning(ends_at))
    }

    fn admit_at_each_level(
        &self,
        caller: Caller,
        options: RequestOptions,
        details: RequestDetails,
        now: Nanos,
    ) -> Progress {
        let levels = match options.billing {
            Billing::AllLevels => caller.levels(&self.plans),
            Billing::KeysOnly | Billing::KeysOrNothing => {
                caller.key().map(CachedKey::key_levels).unwrap_or_default()
            }
            Billing::Free => return Progress::Decided(Ok(self.admit_unpaid(caller, None))),
        };
        let is_shared = levels
            .iter()
            .any(|level| self.rate.is_shared(&level.rate_limits));
        let mut request = Request {
            caller,
            options,
            details,
            payment: Payment::new(levels, options.cost.into()),
        };
        match self.quota.try_pay(&mut request.payment, now) {
            Ok(Settlement::Paid) if !is_shared => {
                Progress::Decided(self.charge_rate_limits(request, Decider::ThisNode, now))
            }
            Ok(_) => Progress::NeedsIo(Box::new(request)),
            Err(rejection) => Progress::Decided(self.refuse(request, rejection, "quota")),
        }
    }

    #[inline]
    fn charge_rate_limits(&self, request: Request, decider: Decider, now: Nanos) -> Decision {
        let levels = request.payment.levels();
        if let Err(rejection) = self.rate.charge(levels, decider, now) {
            return self.refuse(request, rejection, "limit_spent");
        }
        let mut status = None;
        if request.options.report_rate {
            status = self.rate.status(levels, decider, now);
        }
        let cost = request.payment.cost();
        let service = request
            .details
            .known_service(Some(request.caller.identity()));
        self.usage.admitted(&request.caller, service, cost, now);
        let ends_at = request
            .caller
            .key()
            .and_then(|key| key.ends_soon_at(&self.time));
        let bill = Bill::new(
            request.caller,
            request.payment.keep(),
            cost,
            request.details,
        );
        let principal = Principal::from_subject(Arc::new(bill));
        Ok(Admission::new(principal, status).with_warning(ends_at))
    }

    /// Counts a refusal. Dropping the request's payment refunds it.
    #[cold]
    fn refuse(&self, request: Request, rejection: Rejection, reason: &'static str) -> Decision {
        let cause = Cause::of(&rejection, reason);
        self.usage
            .refused(Some(&request.caller), cause, &request.details);
        if request.options.billing == Billing::KeysOrNothing {
            return Ok(self.admit_unpaid(request.caller, Some(rejection)));
        }
        Err(rejection)
    }

    fn admit_unpaid(&self, caller: Caller, spent_limit: Option<Rejection>) -> Admission {
        let ends_at = caller.key().and_then(|key| key.ends_soon_at(&self.time));
        let bill = Arc::new(Bill::unpaid(caller, spent_limit));
        Admission::new(Principal::from_subject(bill), None).with_warning(ends_at)
    }
}
