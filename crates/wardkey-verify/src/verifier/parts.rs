//! Makes the verifier's parts, and gives each the ones that it needs.

use std::sync::Arc;

use tokio::runtime::Handle;
use wardkey_core::internal::BoxFuture;
use wardkey_core::store::{ChangeFeed, KeySource, Lease, SharedLimits, UsageSink};
use wardkey_core::{Authenticator, Code, Identity, NodeId, Quota, Rejection};

use super::admitter::Admitter;
use super::background::{Background, Housekeeping};
use super::identifier::{Accepted, Identifier};
use crate::address::FailureThrottle;
use crate::after_admission::{Access, AfterAdmission, VerifierLink};
use crate::cache::{CacheSettings, KeyCache, Source, StoreLookup};
use crate::cause::Cause;
use crate::epoch::Epochs;
use crate::lost_writes::LostWrites;
use crate::meter::{Meter, MeterTable};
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
    pub(super) authenticators: Vec<Arc<dyn Authenticator>>,
}

/// What the clones of a `Verifier` share. No part calls this struct. Only a `Principal` does, through
/// [`AfterAdmission`].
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
    quota: Arc<QuotaLedger>,
    telemetry: Arc<Telemetry>,
}

impl Parts {
    pub(super) fn assemble(
        backends: Backends,
        settings: Settings,
        node: NodeId,
        runtime: Handle,
    ) -> Arc<Self> {
        Arc::new_cyclic(|parts: &std::sync::Weak<Self>| {
            let link = VerifierLink::new(node, parts.clone());
            Self::new(backends, settings, link, runtime)
        })
    }

    fn new(backends: Backends, settings: Settings, link: VerifierLink, runtime: Handle) -> Self {
        let node = link.node();
        let time = Time::new(Arc::clone(&settings.clock));
        let telemetry = Arc::new(Telemetry::new());
        let meters = Arc::new(MeterTable::default());
        let epochs = Arc::new(Epochs::default());
        let lost_writes = Arc::new(LostWrites::default());
        let timeout = settings.lookup_timeout;

        let source = Source::new(
            backends.source.clone(),
            timeout,
            time.clone(),
            telemetry.clone(),
        );
        let cache = Arc::new(KeyCache::new(
            &cache_settings(&settings, &backends),
            StoreLookup::new(source, settings.max_lookups, &runtime),
            meters.clone(),
            epochs.clone(),
            link.clone(),
            time.clone(),
            &runtime,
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
        let revocations = Arc::new(Revocations::new(
            feed,
            cache.clone(),
            time.clone(),
            telemetry.clone(),
        ));
        let rate = Arc::new(RateLimiter::new(
            backends.shared_limits.clone(),
            settings.limit_outage,
            time.clone(),
        ));
        let quota = Arc::new(QuotaLedger::new(
            backends.sink.clone(),
            settings.max_lookups / 2,
            timeout,
            epochs,
            time.clone(),
            runtime.clone(),
        ));
        let usage = Arc::new(UsageRecorder::new(
            node,
            backends.sink.clone(),
            meters,
            lost_writes,
            telemetry.clone(),
            time.clone(),
        ));

        let accepted = Accepted {
            authenticators: backends.authenticators.clone(),
            key_formats: settings.key_formats,
            throttle: settings.failure_throttle.map(FailureThrottle::new),
        };
        let housekeeping = Housekeeping {
            node,
            interval: settings.usage_interval,
            cache: cache.clone(),
            usage: usage.clone(),
            telemetry: telemetry.clone(),
        };
        Self {
            identifier: Identifier::new(
                accepted,
                cache,
                revocations.clone(),
                usage.clone(),
                link,
                telemetry.clone(),
                time.clone(),
            ),
            admitter: Admitter::new(quota.clone(), rate.clone(), usage.clone(), time.clone()),
            background: Background::new(revocations.clone(), rate.clone(), housekeeping, runtime),
            revocations,
            rate,
            usage,
            backends,
            node,
            time,
            quota,
            telemetry,
        }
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

impl AfterAdmission for Parts {
    fn log_refusal(&self, code: Code, caller: &Identity) {
        self.telemetry
            .refused(Cause::new(code, "route"), Some(caller));
    }

    fn spend_quota(
        self: Arc<Self>,
        meter: Arc<Meter>,
        quota: Quota,
        units: u32,
    ) -> BoxFuture<Result<(), Rejection>> {
        Box::pin(async move { self.quota.spend(&meter, quota, units).await })
    }

    fn until_ended(self: Arc<Self>, access: Access) -> BoxFuture<Rejection> {
        Box::pin(async move { self.revocations.until_ended(access).await })
    }
}
