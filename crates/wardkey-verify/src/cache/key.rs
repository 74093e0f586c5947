use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use wardkey_core::internal::{BoxFuture, Subject};
use wardkey_core::store::Change;
use wardkey_core::{
    Code, Digest, Identity, KeyId, KeyRecord, Network, NodeId, Quota, RateLimit, Rejection,
    ServiceName, Standing, Timestamp,
};

use super::freshness::Freshness;
use super::owners::changes_to;
use super::profile::Profile;
use super::stamp::Stamp;
use crate::after_admission::{Access, AdmittedCredential};
use crate::cause::Cause;
use crate::epoch::Epoch;
use crate::meter::{KeyKind, Meter, MeterTable};
use crate::time::{Nanos, Time};

/// One secret of a key, as the store described it. A `Principal` points at it.
///
/// Revoked and expired keys are cached too, so being in the cache does not make a key usable.
#[derive(Debug)]
pub(crate) struct CachedKey {
    digest: Digest,
    identity: Identity,
    profile: Arc<Profile>,
    restrictions: Option<Box<Restrictions>>,
    meter: Arc<Meter>,
    /// At first the epoch in which the load of this key began. It moves on whenever the changes
    /// since then turn out not to concern the key.
    current_as_of: AtomicU64,
    freshness: Freshness,
}

/// What most keys lack. It is boxed to meet the `scale` benchmark's bytes for each key.
#[derive(Debug)]
struct Restrictions {
    standing: Standing,
    quota: Option<Quota>,
    /// For a delegated key, the meters of the keys above it, root first.
    ancestors: Vec<Arc<Meter>>,
    expires_at: Option<Timestamp>,
    secret_ends_at: Option<Timestamp>,
    allowed_ips: Option<Vec<Network>>,
}

impl Restrictions {
    fn is_empty(&self) -> bool {
        self.standing == Standing::Active
            && self.quota.is_none()
            && self.ancestors.is_empty()
            && self.expires_at.is_none()
            && self.secret_ends_at.is_none()
            && self.allowed_ips.is_none()
    }
}

impl CachedKey {
    pub(super) fn new(
        record: KeyRecord,
        profile: Arc<Profile>,
        meters: &MeterTable,
        stamp: Stamp,
        lifetime: Nanos,
        time: &Time,
    ) -> Self {
        let root = record.ancestors.first().unwrap_or(&record.id);
        let open_meter = |key| {
            if key != root {
                return meters.open(key, KeyKind::Delegated);
            }
            let meter = meters.open(key, KeyKind::Root);
            let now = time.monotonic();
            let mut counters = meter.lock();
            for saved in &record.saved_windows {
                counters.windows().restore(saved, now, time.wall());
            }
            counters.windows().prepare(&record.rate_limits, now);
            drop(counters);
            meter
        };
        let ancestors = record.ancestors.iter().map(open_meter).collect();
        let meter = open_meter(&record.id);
        let identity = record.identity().with_scopes(profile.scopes.clone());
        let restrictions = Restrictions {
            standing: record.standing,
            quota: record.quota,
            ancestors,
            expires_at: record.expires_at,
            secret_ends_at: record.secret_ends_at,
            allowed_ips: record.allowed_ips,
        };
        Self {
            digest: record.digest,
            identity,
            profile,
            restrictions: (!restrictions.is_empty()).then(|| Box::new(restrictions)),
            meter,
            current_as_of: stamp.epoch.into(),
            freshness: Freshness::until(stamp.at.saturating_add(lifetime)),
        }
    }

    /// Refuses a key that is revoked, disabled, replaced or expired. The wall clock is read only if
    /// the key has an end.
    #[inline]
    pub(crate) fn check_usable(&self, time: &Time) -> Result<(), Cause> {
        let Some(restrictions) = &self.restrictions else {
            return Ok(());
        };
        if restrictions.standing != Standing::Active {
            return Err(Cause::new(Code::InvalidKey, restrictions.standing.as_str()));
        }
        let has_passed = |end: Option<Timestamp>| end.is_some_and(|end| end <= time.wall());
        if has_passed(restrictions.secret_ends_at) {
            return Err(Cause::new(Code::InvalidKey, "replaced_by_rotation"));
        }
        if has_passed(restrictions.expires_at) {
            return Err(Cause::new(Code::KeyExpired, "expired"));
        }
        Ok(())
    }

    /// Refuses a client outside the key's networks. `address` is called only if the key has any.
    #[inline]
    pub(crate) fn check_address(
        &self,
        address: impl FnOnce() -> Option<IpAddr>,
    ) -> Result<(), Cause> {
        let Some(networks) = self.networks() else {
            return Ok(());
        };
        match address() {
            Some(address) if networks.iter().any(|network| network.contains(address)) => Ok(()),
            Some(_) => Err(Cause::new(Code::IpNotAllowed, "address_not_listed")),
            None => Err(Cause::NO_ADDRESS),
        }
    }

    /// The networks that the key may be used from. `None` is anywhere.
    #[inline]
    pub(crate) fn networks(&self) -> Option<&[Network]> {
        self.restrictions.as_ref()?.allowed_ips.as_deref()
    }

    /// When this secret stops working, by expiry or at the end of a rotation's grace.
    pub(crate) fn ends_at(&self) -> Option<Timestamp> {
        let restrictions = self.restrictions.as_ref()?;
        restrictions
            .expires_at
            .into_iter()
            .chain(restrictions.secret_ends_at)
            .min()
    }

    #[inline]
    pub(crate) fn rate_limits(&self) -> &[RateLimit] {
        &self.profile.rate_limits
    }

    #[inline]
    pub(crate) fn quota(&self) -> Option<Quota> {
        self.restrictions.as_ref()?.quota
    }

    #[inline]
    pub(crate) fn is_delegated(&self) -> bool {
        !self.ancestors().is_empty()
    }

    /// The meter that the rate limits and the quota are charged to: that of the key at the top of
    /// the chain, which is this key's own unless it is delegated.
    #[inline]
    pub(crate) fn root_meter(&self) -> &Arc<Meter> {
        self.ancestors().first().unwrap_or(&self.meter)
    }

    /// The meters that count this key's requests, from the root's down to its own.
    pub(crate) fn meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        self.ancestors().iter().chain([&self.meter])
    }

    /// Returns the cost of a request that was refused after it had been charged.
    pub(crate) fn refund_quota(&self, cost: u32) {
        if self.quota().is_some() {
            self.root_meter().lock().quota().refund(cost);
        }
    }

    #[inline]
    pub(super) fn stored_digest(&self) -> &Digest {
        &self.digest
    }

    pub(super) fn own_meter(&self) -> &Arc<Meter> {
        &self.meter
    }

    #[inline]
    pub(super) fn current_as_of(&self) -> Epoch {
        self.current_as_of.load(Ordering::Acquire)
    }

    pub(super) fn confirm_current_as_of(&self, epoch: Epoch) {
        self.current_as_of.fetch_max(epoch, Ordering::AcqRel);
    }

    #[inline]
    pub(super) fn freshness(&self) -> &Freshness {
        &self.freshness
    }

    /// The meters of the keys above this one, root first.
    #[inline]
    pub(super) fn ancestors(&self) -> &[Arc<Meter>] {
        self.restrictions
            .as_ref()
            .map_or(&[], |restrictions| &restrictions.ancestors)
    }

    /// The changes to an agent, an owner or a service that would concern this key.
    pub(super) fn group_changes(&self) -> impl Iterator<Item = Change> {
        let agent = self.identity.agent_id().cloned().map(Change::Agent);
        let services = self
            .identity
            .services()
            .iter()
            .cloned()
            .map(Change::Service);
        changes_to(self.identity.owner())
            .into_iter()
            .chain(agent)
            .chain(services)
    }

    /// Whether the key with this id is this one, or one above it.
    pub(super) fn is_at_or_below(&self, key: &KeyId) -> bool {
        self.meters().any(|meter| meter.key() == key)
    }
}

impl Subject for CachedKey {
    #[inline]
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn admitted_by(&self) -> Option<NodeId> {
        Some(self.profile.link.node())
    }

    fn digest(&self) -> Option<Digest> {
        Some(self.digest)
    }

    fn root_key(&self) -> Option<&KeyId> {
        Some(self.root_meter().key())
    }

    fn record_refusal(&self, code: Code, cost: u32) {
        self.refund_quota(cost);
        for meter in self.meters() {
            meter.lock().recount_as_refused(code);
        }
        if let Ok(verifier) = self.profile.link.verifier() {
            verifier.log_refusal(code, &self.identity);
        }
    }

    fn spend_quota(self: Arc<Self>, units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        let quota = self.quota()?;
        Some(Box::pin(async move {
            let verifier = self.profile.link.verifier()?;
            verifier
                .spend_quota(Arc::clone(self.root_meter()), quota, units)
                .await
        }))
    }

    fn until_ended(self: Arc<Self>, services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        // Most responses end before this is polled, so all the work is inside the future.
        Box::pin(async move {
            let verifier = match self.profile.link.verifier() {
                Ok(verifier) => verifier,
                Err(code) => return code.into(),
            };
            let credential = AdmittedCredential::Key {
                digest: self.digest,
                networks: self.networks().map(<[Network]>::to_vec),
            };
            verifier
                .until_ended(Access {
                    caller: self,
                    credential,
                    services,
                })
                .await
        })
    }
}
