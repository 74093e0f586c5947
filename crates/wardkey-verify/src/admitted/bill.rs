//! What one request has paid at each of its levels. Every clone of its `Principal` shares this.

use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::internal::{BoxFuture, RouteLimits, Subject, VerifiedToken};
use wardkey_core::{
    Code, Digest, Identity, KeyId, LevelStatus, NodeId, RateStatus, Rejection, ServiceName,
};

use super::after_admission::{AfterAdmission, until_ended};
use super::status;
use crate::caller::Caller;
use crate::levels::{Levels, Payment};

pub(crate) struct Bill {
    caller: Caller,
    /// The refusal of a limit, if the request was let in only so that it can take access away.
    spent_limit: Option<Rejection>,
    state: Mutex<State>,
}

struct State {
    levels: Levels,
    /// What the request paid to be admitted, until a hold takes its place or work is charged.
    fixed_cost: u64,
    /// Set once the request counts as refused. All that it had paid by then is refunded.
    refusal: Option<Rejection>,
}

impl State {
    fn has_quota(&self) -> bool {
        self.levels.iter().any(|level| level.quota.is_some())
    }

    fn refund(&mut self, units: u64) {
        for level in &mut self.levels {
            level.refund(units);
        }
    }
}

impl Bill {
    /// The bill of a request that has been charged `cost` at each of `levels`.
    #[inline]
    pub(crate) fn new(caller: Caller, levels: Levels, cost: u64) -> Self {
        let state = State {
            levels,
            fixed_cost: cost,
            refusal: None,
        };
        Self {
            caller,
            spent_limit: None,
            state: Mutex::new(state),
        }
    }

    /// The bill of a request that is neither charged nor counted as admitted.
    pub(crate) fn unpaid(caller: Caller, spent_limit: Option<Rejection>) -> Self {
        let mut bill = Self::new(caller, Levels::new(), 0);
        // With this set, a later refusal takes no admission back.
        bill.state.get_mut().refusal =
            Some(spent_limit.clone().unwrap_or(Code::Unavailable.into()));
        bill.spent_limit = spent_limit;
        bill
    }

    /// Takes `units` more from the quota of each level.
    async fn pay(&self, units: u64) -> Result<(), Rejection> {
        let verifier = AfterAdmission::of(&self.caller)?;
        let mut payment = Payment::new(verifier.current_levels(&self.caller).await?, units);
        verifier.quota.pay(&mut payment).await?;

        let mut state = self.state.lock();
        if let Some(refusal) = &state.refusal {
            return Err(refusal.clone());
        }
        let mut levels = payment.keep();
        for level in &mut levels {
            for before in &state.levels {
                level.take_over(before);
            }
        }
        state.levels = levels;
        Ok(())
    }

    /// Counts the request as refused for a quota, before any work is done. It then costs nothing at
    /// any level.
    async fn refuse_for_free(&self, rejection: Rejection) -> Rejection {
        if self.refuse(rejection.clone())
            && let Ok(verifier) = AfterAdmission::of(&self.caller)
        {
            let levels = self.state.lock().levels.clone();
            let owner = self.caller.identity().owner();
            verifier.rate.refund(owner, &levels).await;
        }
        rejection
    }

    /// Counts the request as refused and refunds its quota. Returns false if that was done before.
    fn refuse(&self, rejection: Rejection) -> bool {
        let code = rejection.code();
        let mut state = self.state.lock();
        if state.refusal.is_some() {
            return false;
        }
        state.refusal = Some(rejection);
        state.refund(u64::MAX);
        drop(state);
        for meter in self.caller.usage_meters() {
            meter.lock().recount_as_refused(code);
        }
        if let Ok(verifier) = AfterAdmission::of(&self.caller) {
            verifier.log_refusal(code, self.identity());
        }
        true
    }

    async fn take_hold(&self, units: u64) -> Result<u64, Rejection> {
        let fixed_cost = {
            let mut state = self.state.lock();
            if let Some(refusal) = &state.refusal {
                return Err(refusal.clone());
            }
            let fixed_cost = std::mem::take(&mut state.fixed_cost);
            if units <= fixed_cost {
                return Ok(fixed_cost);
            }
            // Given back first, so that requests which wait for a hold keep no other's from fitting.
            state.refund(fixed_cost);
            fixed_cost
        };
        match self.pay(units).await {
            Ok(()) => Ok(units),
            Err(rejection) if fixed_cost > 0 => Err(self.refuse_for_free(rejection).await),
            Err(rejection) => Err(rejection),
        }
    }
}

impl Subject for Bill {
    #[inline]
    fn identity(&self) -> &Identity {
        self.caller.identity()
    }

    fn admitted_by(&self) -> Option<NodeId> {
        Some(self.caller.link().node())
    }

    fn digest(&self) -> Option<Digest> {
        self.caller.key()?.digest()
    }

    fn root_key(&self) -> Option<&KeyId> {
        self.caller.key()?.root_key()
    }

    fn token(&self) -> Option<&VerifiedToken> {
        self.caller.token()
    }

    fn record_refusal(&self, code: Code) {
        self.refuse(code.into());
    }

    fn spent_limit(&self) -> Option<&Rejection> {
        self.spent_limit.as_ref()
    }

    fn raise_cost(self: Arc<Self>, units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        let more = {
            let state = self.state.lock();
            let more = u64::from(units).saturating_sub(state.fixed_cost);
            (more > 0 && state.has_quota()).then_some(more)?
        };
        Some(Box::pin(async move {
            let Err(rejection) = self.pay(more).await else {
                self.state.lock().fixed_cost += more;
                return Ok(());
            };
            // With no other level to spare, the request stays counted by the rate limits that it
            // has passed, as one that a `Require*` layer refuses does.
            if self.state.lock().levels.len() == 1 {
                self.refuse(rejection.clone());
                return Err(rejection);
            }
            Err(self.refuse_for_free(rejection).await)
        }))
    }

    fn hold(self: Arc<Self>, units: u64) -> Option<BoxFuture<Result<u64, Rejection>>> {
        if !self.state.lock().has_quota() {
            return None;
        }
        Some(Box::pin(async move { self.take_hold(units).await }))
    }

    fn settle(&self, held: u64, units: u64) {
        let mut state = self.state.lock();
        // Work has been done, so a later hold adds to the cost, and its refusal refunds nothing.
        state.fixed_cost = 0;
        let held = if state.refusal.is_some() { 0 } else { held };
        if units <= held {
            return state.refund(held - units);
        }
        let Ok(verifier) = AfterAdmission::of(&self.caller) else {
            return;
        };
        let now = verifier.time.monotonic();
        for level in state
            .levels
            .iter_mut()
            .filter(|level| level.quota.is_some())
        {
            let receipt = level.meter.lock().quota().overdraw(units - held, now);
            level.note_paid(units - held, receipt);
        }
    }

    fn charge_routes(
        self: Arc<Self>,
        routes: Vec<RouteLimits>,
    ) -> BoxFuture<Result<Option<RateStatus>, Rejection>> {
        Box::pin(async move {
            let charged = self.state.lock().levels.clone();
            let verifier = AfterAdmission::of(&self.caller)?;
            verifier
                .charge_routes(&self.caller, &charged, &routes)
                .await
        })
    }

    fn limits(self: Arc<Self>) -> BoxFuture<Result<Vec<LevelStatus>, Rejection>> {
        Box::pin(status::of_each_level(self.caller.clone()))
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(until_ended(self.caller.clone(), self, services))
    }
}
