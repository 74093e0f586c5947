//! What one request has paid at each of its levels. Every clone of its `Principal` shares this.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use wardkey_core::internal::{BoxFuture, RouteLimits, Subject, VerifiedToken};
use wardkey_core::store::Outcome;
use wardkey_core::{
    Code, Digest, Identity, KeyId, LevelStatus, NodeId, RateStatus, Rejection, ServiceName,
};

use super::after_admission::{AfterAdmission, until_ended};
use super::status;
use crate::caller::Caller;
use crate::cause::Cause;
use crate::levels::{Levels, Payment};
use crate::meter::{Amount, OpenHold};
use crate::request_details::{AskedService, RequestDetails};

/// The largest quota. One request counts no more in usage, so that sums do not overflow.
const MAX_COUNTED_UNITS: u64 = 1_000_000_000_000_000;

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
    /// The request's units in its caller's usage. An open hold is not among them.
    counted_units: u64,
    holds: Vec<OpenHold>,
    details: RequestDetails,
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

    /// Opens a hold of units that are paid already.
    fn open_hold(&mut self, units: u64) {
        if units > 0 {
            self.holds.push(open_hold(&self.levels, units));
        }
    }

    /// Takes out an open hold of this size. There is none once the request has been refunded.
    fn take_hold(&mut self, units: u64) -> Option<OpenHold> {
        let position = self.holds.iter().position(|hold| hold.units() == units)?;
        Some(self.holds.swap_remove(position))
    }
}

impl Bill {
    /// The bill of a request that has been charged `cost` at each of `levels`, and counted.
    #[inline]
    pub(crate) fn new(caller: Caller, levels: Levels, cost: u64, details: RequestDetails) -> Self {
        let state = State {
            levels,
            fixed_cost: cost,
            refusal: None,
            counted_units: cost,
            holds: Vec::new(),
            details,
        };
        Self {
            caller,
            spent_limit: None,
            state: Mutex::new(state),
        }
    }

    /// The bill of a request that is neither charged nor counted as admitted.
    pub(crate) fn unpaid(caller: Caller, spent_limit: Option<Rejection>) -> Self {
        let mut bill = Self::new(caller, Levels::new(), 0, RequestDetails::default());
        // With this set, a later refusal takes no admission back.
        bill.state.get_mut().refusal =
            Some(spent_limit.clone().unwrap_or(Code::Unavailable.into()));
        bill.spent_limit = spent_limit;
        bill
    }

    /// Adds `amount` to the admitted requests of the request's service.
    fn count(&self, state: &State, amount: Amount) {
        let service = state.details.known_service(Some(self.identity()));
        self.caller.count(Outcome::Ok, service, amount);
    }

    fn count_units(&self, state: &mut State, units: u64) {
        let units = units.min(MAX_COUNTED_UNITS.saturating_sub(state.counted_units));
        state.counted_units += units;
        self.count(state, Amount::new(0, units));
    }

    fn uncount_units(&self, state: &mut State, units: u64) {
        let units = units.min(state.counted_units);
        state.counted_units -= units;
        self.count(state, Amount::new(0, units).negated());
    }

    fn refund_all(&self, state: &mut State) {
        state.refund(u64::MAX);
        state.holds.clear();
        state.fixed_cost = 0;
        self.uncount_units(state, u64::MAX);
    }

    fn raise_fixed_cost(&self, state: &mut State, more: u64) {
        if state.refusal.is_none() {
            state.fixed_cost += more;
            self.count_units(state, more);
        }
    }

    async fn current_levels(&self) -> Result<Levels, Rejection> {
        let verifier = AfterAdmission::of(&self.caller)?;
        verifier.current_levels(&self.caller).await
    }

    /// Takes `units` more from the quota of each of `levels`.
    async fn pay(&self, levels: Levels, units: u64) -> Result<(), Rejection> {
        let verifier = AfterAdmission::of(&self.caller)?;
        let mut payment = Payment::new(levels, units);
        verifier
            .quota
            .pay(&mut payment, self.identity().owner())
            .await?;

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
        let cause = Cause::of(&rejection, Cause::BY_ROUTE);
        let mut state = self.state.lock();
        if state.refusal.is_some() {
            return false;
        }
        state.refusal = Some(rejection);
        self.refund_all(&mut state);
        self.count(&state, Amount::new(-1, 0));
        let details = state.details.clone();
        drop(state);
        if let Ok(verifier) = AfterAdmission::of(&self.caller) {
            verifier.count_refusal(&self.caller, cause, &details);
        }
        true
    }

    async fn take_hold(&self, units: u64) -> Result<u64, Rejection> {
        let fixed_cost = {
            let mut state = self.state.lock();
            if let Some(refusal) = state.refusal.as_ref().filter(|_| state.has_quota()) {
                return Err(refusal.clone());
            }
            let fixed_cost = std::mem::take(&mut state.fixed_cost);
            self.uncount_units(&mut state, fixed_cost);
            if units <= fixed_cost || !state.has_quota() {
                let held = units.max(fixed_cost);
                state.open_hold(held);
                return Ok(held);
            }
            // Given back first, so that requests which wait for a hold keep no other's from fitting.
            state.refund(fixed_cost);
            fixed_cost
        };
        match self.pay_for_hold(units).await {
            Ok(()) => Ok(units),
            Err(rejection) if fixed_cost > 0 => Err(self.refuse_for_free(rejection).await),
            Err(rejection) => Err(rejection),
        }
    }

    async fn pay_for_hold(&self, units: u64) -> Result<(), Rejection> {
        let levels = self.current_levels().await?;
        // Opened first, so that the units never look spent.
        let hold = open_hold(&levels, units);
        self.pay(levels, units).await?;
        self.state.lock().holds.push(hold);
        Ok(())
    }
}

fn open_hold(levels: &Levels, units: u64) -> OpenHold {
    let with_quota = levels.iter().filter(|level| level.quota.is_some());
    OpenHold::new(units, with_quota.map(|level| &level.meter))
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

    fn record_refusal(&self, rejection: &Rejection) {
        self.refuse(rejection.clone());
    }

    fn count_toward(&self, service: &ServiceName) {
        let mut state = self.state.lock();
        if state.refusal.is_none() && state.details.known_service(Some(self.identity())).is_none() {
            let request = Amount::new(1, state.counted_units);
            self.count(&state, request.negated());
            state.details.service = Some(AskedService::Known(service.clone()));
            self.count(&state, request);
        }
    }

    fn note_ungranted(&self, service: &str) {
        let details = &mut self.state.lock().details;
        // A name that is granted would move the request without its count.
        let name = service.parse().ok();
        let name = name.filter(|name| !self.identity().services().contains(name));
        if details.service.is_none() {
            details.service = name.map(AskedService::Unchecked);
        }
    }

    fn note_address(&self, address: Option<IpAddr>) {
        let details = &mut self.state.lock().details;
        details.address = details.address.or(address);
    }

    fn spent_limit(&self) -> Option<&Rejection> {
        self.spent_limit.as_ref()
    }

    fn raise_cost(self: Arc<Self>, units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        let mut state = self.state.lock();
        let more = u64::from(units).saturating_sub(state.fixed_cost);
        if more == 0 {
            return None;
        }
        if !state.has_quota() {
            self.raise_fixed_cost(&mut state, more);
            return None;
        }
        drop(state);
        Some(Box::pin(async move {
            let paying = async { self.pay(self.current_levels().await?, more).await };
            let Err(rejection) = paying.await else {
                self.raise_fixed_cost(&mut self.state.lock(), more);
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

    fn hold(self: Arc<Self>, units: u64) -> BoxFuture<Result<u64, Rejection>> {
        Box::pin(async move { self.take_hold(units).await })
    }

    fn settle(&self, held: u64, units: u64) {
        let mut state = self.state.lock();
        // Work has been done, so a later hold adds to the cost, and its refusal refunds nothing.
        state.fixed_cost = 0;
        self.count_units(&mut state, units);
        // Closed last, so that the units which are given back never look spent.
        let hold = state.take_hold(held);
        let held = hold.as_ref().map_or(0, OpenHold::units);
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

    fn keep_hold(&self, held: u64) {
        let mut state = self.state.lock();
        if state.take_hold(held).is_some() {
            self.count_units(&mut state, held);
        }
    }

    fn refund(&self) {
        self.refund_all(&mut self.state.lock());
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
