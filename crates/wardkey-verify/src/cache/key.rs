use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use wardkey_core::internal::{BoxFuture, Subject};
use wardkey_core::store::Change;
use wardkey_core::{
    Authenticated, Code, Digest, Identity, KeyId, KeyRecord, Network, NodeId, OwnerId,
    PrincipalKind, Quota, Rejection, ServiceName, Standing, Timestamp,
};

use crate::cache::Stamp;
use crate::freshness::Freshness;
use crate::meter::Meter;
use crate::plan::Profile;
use crate::telemetry::Cause;
use crate::time::{Nanos, Time};

/// One validated secret. It is also what a `Principal` points at.
#[derive(Debug)]
pub(crate) struct CachedKey {
    pub(crate) meter: Arc<Meter>,
    /// The cache's epoch when the load began.
    pub(crate) epoch: u64,
    pub(crate) freshness: Freshness,
    pub(crate) plan: Arc<Profile>,
    restrictions: Option<Box<Restrictions>>,
    pub(crate) digest: Digest,
    pub(crate) identity: Identity,
}

/// What most keys lack, kept apart so that their entries are small.
#[derive(Debug, Default)]
struct Restrictions {
    /// Why it may not be used, if it may not.
    barred: Option<Standing>,
    /// It is an owner's standing, or a caller whom an authenticator found.
    is_keyless: bool,
    quota: Option<Quota>,
    /// For a delegated key, the keys above it, root first.
    ancestors: Vec<(KeyId, Arc<Meter>)>,
    expires_at: Option<Timestamp>,
    secret_ends_at: Option<Timestamp>,
    allowed_ips: Option<Vec<Network>>,
}

impl Restrictions {
    fn is_empty(&self) -> bool {
        self.barred.is_none()
            && !self.is_keyless
            && self.ancestors.is_empty()
            && self.quota.is_none()
            && self.allowed_ips.is_none()
            && self.expires_at.or(self.secret_ends_at).is_none()
    }
}

impl CachedKey {
    /// `meters` are those of the record's ancestors, and then its own.
    pub(crate) fn new(
        record: KeyRecord,
        mut meters: Vec<Arc<Meter>>,
        stamp: Stamp,
        plan: Arc<Profile>,
    ) -> Self {
        let identity = record.identity().with_scopes(plan.scopes.clone());
        let meter = meters.pop().unwrap_or_default();
        let restrictions = Restrictions {
            barred: Some(record.standing).filter(|it| *it != Standing::Active),
            is_keyless: false,
            quota: record.quota,
            ancestors: record.ancestors.into_iter().zip(meters).collect(),
            expires_at: record.expires_at,
            secret_ends_at: record.secret_ends_at,
            allowed_ips: record.allowed_ips,
        };
        Self {
            meter,
            epoch: stamp.epoch,
            freshness: Freshness::until(stamp.at.saturating_add(plan.lifetime)),
            plan,
            restrictions: (!restrictions.is_empty()).then(|| restrictions.into()),
            digest: record.digest,
            identity,
        }
    }

    /// Makes it the entry of an owner's standing.
    pub(crate) fn of_owner(mut self, owner: OwnerId) -> Self {
        self.restrictions.get_or_insert_default().is_keyless = true;
        Self {
            identity: Identity::user(owner),
            ..self
        }
    }

    /// The entry of one request by a caller with no key. It is never cached.
    pub(crate) fn on_behalf(owner: &Self, found: Authenticated) -> Self {
        let restrictions = Restrictions {
            barred: owner.restrictions.as_ref().and_then(|it| it.barred),
            is_keyless: true,
            expires_at: found.expires_at,
            ..Restrictions::default()
        };
        Self {
            meter: Arc::default(),
            epoch: owner.epoch,
            freshness: Freshness::until(0),
            plan: Arc::clone(&owner.plan),
            restrictions: Some(restrictions.into()),
            digest: owner.digest,
            identity: found.identity,
        }
    }

    /// Whether a hit should load it again in the background. Keys that were loaded together come
    /// due apart, from 60% to 90% of their lifetime.
    #[inline]
    pub(crate) fn is_due(&self, now: Nanos) -> bool {
        let early =
            (self.plan.lifetime >> 10) * (102 + u64::from(self.digest.as_bytes()[31]) * 6 / 5);
        now.saturating_add(early) >= self.freshness.deadline()
    }

    /// Whether neither its age nor a change to its key, agent or owner has made it stale.
    #[inline]
    pub(crate) fn is_current(&self, now: Nanos) -> bool {
        now < self.freshness.deadline()
            && self.epoch >= self.meter.changed_at.load(Ordering::Acquire)
            && self
                .ancestors()
                .iter()
                .all(|(_, it)| self.epoch >= it.changed_at.load(Ordering::Acquire))
    }

    pub(crate) fn is_key(&self) -> bool {
        self.restrictions.as_ref().is_none_or(|it| !it.is_keyless)
    }

    #[inline]
    pub(crate) fn is_delegated(&self) -> bool {
        !self.ancestors().is_empty()
    }

    #[inline]
    pub(crate) fn quota(&self) -> Option<Quota> {
        self.restrictions.as_ref()?.quota
    }

    /// The meter that has its rate limits and quota: its root's, or its own.
    #[inline]
    pub(crate) fn budget(&self) -> &Meter {
        self.ancestors()
            .first()
            .map_or(&self.meter, |(_, meter)| meter)
    }

    /// The key of that meter.
    pub(crate) fn budget_key(&self) -> Option<&KeyId> {
        self.ancestors()
            .first()
            .map(|(key, _)| key)
            .or(self.identity.key_id())
    }

    /// The meters that count its requests, the budget's first.
    pub(crate) fn meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        self.ancestors()
            .iter()
            .map(|(_, meter)| meter)
            .chain([&self.meter])
    }

    pub(crate) fn refund(&self, cost: u32) {
        if self.quota().is_some() {
            self.budget().state.lock().reserved_quota().refund(cost);
        }
    }

    #[inline]
    fn ancestors(&self) -> &[(KeyId, Arc<Meter>)] {
        self.restrictions.as_ref().map_or(&[], |it| &it.ancestors)
    }

    pub(crate) fn is_touched_by(&self, change: &Change) -> bool {
        let identity = &self.identity;
        match change {
            Change::Key(key) => {
                identity.key_id() == Some(key)
                    || self.ancestors().iter().any(|(above, _)| above == key)
            }
            Change::Agent(agent) => identity.agent_id() == Some(agent),
            Change::Owner(owner) => identity.owner() == owner,
            Change::Service(service) => identity.services().contains(service),
            Change::Import => false,
            _ => true,
        }
    }

    /// Checks state, expiry and address. The wall clock and the address are read only if needed.
    #[inline]
    pub(crate) fn check(
        &self,
        agents_only: bool,
        time: &Time,
        address: impl FnOnce() -> Option<IpAddr>,
    ) -> Result<(), Cause> {
        if agents_only && self.identity.kind() != PrincipalKind::Agent {
            return Err(Cause::new(Code::InvalidKey, "not_an_agent_key"));
        }
        self.check_state(time)?;
        let Some(networks) = self.networks() else {
            return Ok(());
        };
        match address() {
            Some(address) if networks.iter().any(|network| network.contains(address)) => Ok(()),
            Some(_) => Err(Cause::new(Code::IpNotAllowed, "address_not_listed")),
            None => Err(Cause::NO_ADDRESS),
        }
    }

    #[inline]
    pub(crate) fn check_state(&self, time: &Time) -> Result<(), Cause> {
        let Some(restrictions) = &self.restrictions else {
            return Ok(());
        };
        if let Some(standing) = restrictions.barred {
            return Err(Cause::new(Code::InvalidKey, standing.as_str()));
        }
        let has_passed = |end: Option<Timestamp>| end.is_some_and(|end| end <= time.wall());
        if has_passed(restrictions.secret_ends_at) {
            return Err(Cause::new(Code::InvalidKey, "replaced_by_rotation"));
        }
        if has_passed(restrictions.expires_at) {
            return Err(Cause::new(
                if self.is_key() {
                    Code::KeyExpired
                } else {
                    Code::InvalidToken
                },
                "expired",
            ));
        }
        Ok(())
    }

    pub(crate) fn ends_at(&self) -> Option<Timestamp> {
        let restrictions = self.restrictions.as_ref()?;
        restrictions
            .expires_at
            .into_iter()
            .chain(restrictions.secret_ends_at)
            .min()
    }

    /// Whether it allows every address that `other` does.
    pub(crate) fn allows_networks_of(&self, other: &Self) -> bool {
        Network::all_within(other.networks(), self.networks())
    }

    #[inline]
    fn networks(&self) -> Option<&[Network]> {
        self.restrictions.as_ref()?.allowed_ips.as_deref()
    }
}

impl Subject for CachedKey {
    #[inline]
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn admitted_by(&self) -> Option<NodeId> {
        Some(self.plan.node)
    }

    fn spend_quota(self: Arc<Self>, units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        self.quota()?;
        Some(Box::pin(async move {
            let verifier = self.plan.verifier.upgrade().ok_or(Code::Unavailable)?;
            if verifier.spend_quota(&self, units)? {
                return Ok(());
            }
            verifier.reserve_and_spend(&self, units).await
        }))
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(crate::watch::until_ended(self, services))
    }

    fn digest(&self) -> Option<Digest> {
        self.is_key().then_some(self.digest)
    }

    fn record_refusal(&self, code: Code, cost: u32) {
        self.refund(cost);
        for meter in self.meters() {
            let mut state = meter.state.lock();
            state.uncount_admitted();
            state.count_refused(code);
        }
        if let Some(verifier) = self.plan.verifier.upgrade() {
            verifier
                .telemetry
                .refused(Cause::new(code, "route"), Some(&self.identity));
        }
    }
}
