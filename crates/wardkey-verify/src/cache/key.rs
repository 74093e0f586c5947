use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use wardkey_core::store::Change;
use wardkey_core::{
    Code, Digest, Identity, KeyId, KeyRecord, Level, Network, PlanName, Quota, RateLimit, Standing,
    Timestamp,
};

use super::freshness::Freshness;
use super::owners::changes_to;
use super::plans::Plans;
use super::profile::Profile;
use super::stamp::Stamp;
use crate::cause::Cause;
use crate::epoch::Epoch;
use crate::levels::{LevelLimits, Levels};
use crate::link::VerifierLink;
use crate::meter::{KeyKind, Meter, MeterTable};
use crate::time::{Nanos, Time};

const EXPIRY_WARNING: Duration = Duration::from_secs(7 * 86_400);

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
    /// The limits of the delegated keys in the chain, from this key upward.
    delegated_levels: Vec<LevelLimits>,
    agent_level: Option<Box<LevelLimits>>,
    /// The owner's meter, if they had a limit when the key was loaded.
    owner_meter: Option<Arc<Meter>>,
    owner_has_quota: bool,
    expires_at: Option<Timestamp>,
    secret_ends_at: Option<Timestamp>,
    allowed_ips: Option<Vec<Network>>,
}

impl Restrictions {
    fn is_empty(&self) -> bool {
        self.standing == Standing::Active
            && !self.needs_bill()
            && self.owner_meter.is_none()
            && self.ancestors.is_empty()
            && self.expires_at.is_none()
            && self.secret_ends_at.is_none()
            && self.allowed_ips.is_none()
    }

    /// Whether more limits the key than its root's rate limits and its owner's.
    #[inline]
    fn needs_bill(&self) -> bool {
        self.quota.is_some()
            || !self.delegated_levels.is_empty()
            || self.agent_level.is_some()
            || self.owner_has_quota
    }
}

impl CachedKey {
    pub(super) fn new(
        mut record: KeyRecord,
        profile: Arc<Profile>,
        meters: &MeterTable,
        stamp: Stamp,
        lifetime: Nanos,
        time: &Time,
    ) -> Self {
        record.scopes = profile.scopes.clone();
        record.services = profile.services.clone();
        let now = (time.monotonic(), time.wall());
        let open = |counter: &KeyId, kind: KeyKind, limits: &[RateLimit]| {
            meters.open_with_limits(counter, kind, limits, &record.saved_windows, now)
        };
        let root = record.ancestors.first().unwrap_or(&record.id);
        let open_key = |key| {
            if key == root {
                open(key, KeyKind::Root, &record.rate_limits)
            } else {
                meters.open(key, KeyKind::Delegated)
            }
        };
        let ancestors = record.ancestors.iter().map(open_key).collect();
        let meter = open_key(&record.id);

        let mut delegated_levels = Vec::new();
        for (key, limits) in record.delegated_limits.iter().rev() {
            let meter = open(key, KeyKind::Delegated, &limits.rate_limits);
            let level = LevelLimits::new(Level::Key, &meter, &limits.rate_limits, limits.quota);
            delegated_levels.extend(level);
        }
        let mut agent_level = None;
        if let Some(agent) = &record.agent
            && !record.agent_limits.is_empty()
        {
            let limits = &record.agent_limits;
            let meter = open(
                &Level::Agent.counter(agent),
                KeyKind::Root,
                &limits.rate_limits,
            );
            agent_level = LevelLimits::new(Level::Agent, &meter, &limits.rate_limits, limits.quota);
        }
        let owner_limits = record.owner_limits.effective();
        let owner_meter = (!owner_limits.is_empty()).then(|| {
            let counter = Level::Owner.counter(&record.owner);
            open(&counter, KeyKind::Root, &owner_limits.rate_limits)
        });

        let identity = record.identity();
        let restrictions = Restrictions {
            standing: record.standing,
            quota: record.quota,
            ancestors,
            delegated_levels,
            agent_level: agent_level.map(Box::new),
            owner_meter,
            owner_has_quota: owner_limits.quota.is_some(),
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
            return Err(Cause::new(Code::InvalidKey, Cause::REPLACED));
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

    /// When this secret stops working, if its holder should be warned: it is in its grace period, or
    /// the key expires within a week.
    #[inline]
    pub(crate) fn ends_soon_at(&self, time: &Time) -> Option<Timestamp> {
        let is_in_grace = self.restrictions.as_ref()?.secret_ends_at.is_some();
        self.ends_at()
            .filter(|end| is_in_grace || end.since(time.wall()) <= EXPIRY_WARNING)
    }

    #[inline]
    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(crate) fn link(&self) -> &VerifierLink {
        &self.profile.link
    }

    /// The rate limits of the key at the top of the chain.
    #[inline]
    pub(crate) fn rate_limits(&self) -> &[RateLimit] {
        &self.profile.rate_limits
    }

    /// The owner's meter and rate limits as the key was loaded, if the owner had a limit then.
    #[inline]
    pub(crate) fn owner_rate_limits(&self) -> Option<(&Meter, &[RateLimit])> {
        let meter = self.restrictions.as_ref()?.owner_meter.as_ref()?;
        Some((meter, self.profile.owner_terms.rate_limits()))
    }

    /// Whether [`rate_limits`](Self::rate_limits) and
    /// [`owner_rate_limits`](Self::owner_rate_limits) are all that limit the key.
    #[inline]
    pub(crate) fn has_only_rate_limits(&self, plans: &Plans) -> bool {
        let restrictions = self.restrictions.as_deref();
        !restrictions.is_some_and(Restrictions::needs_bill)
            && plans.is_current(&self.profile.owner_terms)
    }

    /// The levels of this key and of the keys above it.
    #[inline]
    pub(crate) fn key_levels(&self) -> Levels {
        let mut levels = Levels::new();
        let mut quota = None;
        if let Some(restrictions) = &self.restrictions {
            levels.extend(restrictions.delegated_levels.iter().cloned());
            quota = restrictions.quota;
        }
        if let Some(root) =
            LevelLimits::new(Level::Key, self.root_meter(), self.rate_limits(), quota)
        {
            levels.push(root);
        }
        levels
    }

    /// Every level that limits the key.
    #[inline]
    pub(crate) fn levels(&self, plans: &Plans) -> Levels {
        let mut levels = self.key_levels();
        let mut owner_meter = None;
        if let Some(restrictions) = &self.restrictions {
            if let Some(agent) = &restrictions.agent_level {
                levels.push(LevelLimits::clone(agent));
            }
            owner_meter = restrictions.owner_meter.as_ref();
        }
        let terms = &self.profile.owner_terms;
        if let Some(owner) = plans.owner_level(self.identity.owner(), terms, owner_meter) {
            levels.push(owner);
        }
        levels
    }

    /// The plan that the key's owner was given.
    pub(crate) fn plan(&self) -> Option<&PlanName> {
        self.profile.owner_terms.plan()
    }

    #[inline]
    pub(crate) fn is_delegated(&self) -> bool {
        !self.ancestors().is_empty()
    }

    /// The meter of the key at the top of the chain, which is this key's own unless it is delegated.
    #[inline]
    pub(crate) fn root_meter(&self) -> &Arc<Meter> {
        self.ancestors().first().unwrap_or(&self.meter)
    }

    /// The meters that count this key's requests, from the root's down to its own.
    pub(crate) fn meters(&self) -> impl Iterator<Item = &Arc<Meter>> {
        self.ancestors().iter().chain([&self.meter])
    }

    #[inline]
    pub(crate) fn stored_digest(&self) -> &Digest {
        &self.digest
    }

    pub(crate) fn own_meter(&self) -> &Arc<Meter> {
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
    pub(crate) fn ancestors(&self) -> &[Arc<Meter>] {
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
