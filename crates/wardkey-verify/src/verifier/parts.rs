//! Makes the verifier's parts, and gives each the ones that it needs.

use std::sync::{Arc, Weak};

use tokio::runtime::Handle;
use wardkey_core::NodeId;
use wardkey_core::store::{ChangeFeed, KeySource, Lease, SharedLimits, UsageSink};

use super::admitter::Admitter;
use super::authenticators::Authenticators;
use super::background::{Background, Housekeeping};
use super::identifier::{Accepted, Identifier};
use crate::address::FailureThrottle;
use crate::admitted::AfterAdmission;
use crate::cache::{CacheSettings, KeyCache, Source, StoreLookup};
use crate::epoch::Epochs;
use crate::link::VerifierLink;
use crate::lost_writes::LostWrites;
use crate::meter::MeterTable;
use crate::quota::QuotaLedger;
use crate::rate::RateLimiter;
use crate::revocations::{FeedSettings, Revocations};
use crate::settings::Settings;
use crate::telemetry::Telemetry;
use crate::time::Time;
use crate::usage::UsageRecorder;

/// What the host has plugged in.
pub(super) struct Backends {
    pub(super) source: Arc<dyn KeySource>,
    pub(super) feed: Option<Arc<dyn ChangeFeed>>,
    pub(super) sink: Option<Arc<dyn UsageSink>>,
    pub(super) shared_limits: Option<Arc<dyn SharedLimits>>,
    pub(super) authenticators: Authenticators,
}

/// What the clones of a `Verifier` share. No part calls this struct.
pub(super) struct Parts {
    pub(super) identifier: Identifier,
    pub(super) admitter: Admitter,
    pub(super) revocations: Arc<Revocations>,
    pub(super) rate: Arc<RateLimiter>,
    pub(super) usage: Arc<UsageRecorder>,
    pub(super) background: Background,
    pub(super) backends: Backends,
    pub(super) node: NodeId,
    pub(super) time: Time,
    /// Each `Principal` has a weak link to this.
    _after_admission: Arc<AfterAdmission>,
}

impl Parts {
    pub(super) fn assemble(
        backends: Backends,
        settings: Settings,
        node: NodeId,
        runtime: Handle,
    ) -> Arc<Self> {
        let lost_writes = Arc::new(LostWrites::default());
        let shared = Arc::new_cyclic(|shared: &Weak<AfterAdmission>| {
            let link = VerifierLink::new(node, shared.clone());
            after_admission(&backends, &settings, link, &lost_writes, &runtime)
        });
        let time = shared.time.clone();
        let usage = Arc::new(UsageRecorder::new(
            node,
            backends.sink.clone(),
            settings.usage_interval,
            shared.meters.clone(),
            lost_writes,
            shared.telemetry.clone(),
            time.clone(),
        ));
        let accepted = Accepted {
            authenticators: backends.authenticators.clone(),
            key_formats: settings.key_formats,
            throttle: settings.failure_throttle.map(FailureThrottle::new),
        };
        let revocations = shared.revocations.clone();
        let identifier = Identifier::new(
            accepted,
            shared.cache.clone(),
            revocations.clone(),
            usage.clone(),
            VerifierLink::new(node, Arc::<AfterAdmission>::downgrade(&shared)),
            shared.telemetry.clone(),
            time.clone(),
        );
        let housekeeping = Housekeeping {
            node,
            interval: settings.usage_interval,
            cache: shared.cache.clone(),
            tokens: identifier.tokens().cloned(),
            usage: usage.clone(),
            telemetry: shared.telemetry.clone(),
            time: time.clone(),
        };
        let rate = shared.rate.clone();
        Arc::new(Self {
            identifier,
            admitter: Admitter::new(
                shared.cache.plans().clone(),
                shared.quota.clone(),
                rate.clone(),
                usage.clone(),
                time.clone(),
            ),
            background: Background::new(revocations.clone(), rate.clone(), housekeeping, runtime),
            revocations,
            rate,
            usage,
            backends,
            node,
            time,
            _after_admission: shared,
        })
    }
}

/// Makes the parts that a `Principal` can reach through `link`.
fn after_admission(
    backends: &Backends,
    settings: &Settings,
    link: VerifierLink,
    lost_writes: &Arc<LostWrites>,
    runtime: &Handle,
) -> AfterAdmission {
    let node = link.node();
    let time = Time::new(Arc::clone(&settings.clock));
    let telemetry = Arc::new(Telemetry::new());
    let meters = Arc::new(MeterTable::new(settings.cache_capacity));
    let epochs = Arc::new(Epochs::default());
    let timeout = settings.lookup_timeout;

    let source = Source::new(
        backends.source.clone(),
        timeout,
        time.clone(),
        telemetry.clone(),
    );
    let cache = Arc::new(KeyCache::new(
        &cache_settings(settings, backends),
        StoreLookup::new(source, settings.max_lookups, runtime),
        meters.clone(),
        epochs.clone(),
        link,
        time.clone(),
        runtime,
    ));
    let feed = backends.feed.clone().map(|feed| FeedSettings {
        feed,
        lease: Lease::new(
            node,
            settings.node_name_or_default(),
            settings.max_staleness,
        ),
        timeout,
        lost_writes: lost_writes.clone(),
    });
    let revocations = Revocations::new(feed, cache.clone(), time.clone(), telemetry.clone());
    let rate = RateLimiter::new(
        backends.shared_limits.clone(),
        settings.limit_outage,
        time.clone(),
    );
    let quota = QuotaLedger::new(
        backends.sink.clone(),
        settings.max_lookups / 2,
        timeout,
        epochs,
        time.clone(),
        runtime.clone(),
    );
    AfterAdmission {
        cache,
        revocations: Arc::new(revocations),
        meters,
        quota: Arc::new(quota),
        rate: Arc::new(rate),
        source: backends.source.clone(),
        telemetry,
        time,
    }
}

fn cache_settings(settings: &Settings, backends: &Backends) -> CacheSettings {
    let mut lifetime = settings.reload_interval_or_default();
    if backends.feed.is_none() {
        // With no change log, only a key's age bounds how stale it can be.
        lifetime = lifetime.min(settings.max_staleness);
    }
    CacheSettings {
        capacity: settings.cache_capacity,
        lifetime,
        max_staleness: settings.max_staleness,
        has_feed: backends.feed.is_some(),
    }
}
