//! One tracing event and one counter for each decision. Nothing here sees a key or its digest.

use std::time::Duration;

use metrics::{
    Counter, Gauge, Histogram, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};
use wardkey_core::{Code, Identity, KeyId};

use crate::cause::Cause;

/// The verifier's metrics. They are registered once, so they cost nothing without a recorder.
#[derive(Debug)]
pub(crate) struct Telemetry {
    admitted: Counter,
    /// Indexed by the discriminant of the refusal's code.
    refused: Vec<Counter>,
    cache_hits: Counter,
    cache_misses: Counter,
    cached_keys: Gauge,
    lookup_time: Histogram,
    feed_lag: Gauge,
}

impl Telemetry {
    pub(crate) fn new() -> Self {
        describe_metrics();
        let decisions = |code: &'static str| counter!("wardkey_decisions_total", "code" => code);
        Self {
            admitted: decisions("ok"),
            refused: Code::ALL
                .iter()
                .map(|code| decisions(code.as_str()))
                .collect(),
            cache_hits: counter!("wardkey_cache_hits_total"),
            cache_misses: counter!("wardkey_cache_misses_total"),
            cached_keys: gauge!("wardkey_cached_keys"),
            lookup_time: histogram!("wardkey_store_lookup_seconds"),
            feed_lag: gauge!("wardkey_feed_lag_seconds"),
        }
    }

    #[inline]
    pub(crate) fn admitted(&self, caller: &Identity) {
        self.admitted.increment(1);
        tracing::debug!(
            target: "wardkey::decision",
            key_id = caller.key_id().map(KeyId::as_str),
            code = "ok",
            cause = "valid",
            "admitted"
        );
    }

    pub(crate) fn refused(&self, cause: Cause, caller: Option<&Identity>) {
        self.refused[cause.code as usize].increment(1);
        let key_id = caller.and_then(Identity::key_id).map(KeyId::as_str);
        let code = cause.code.as_str();
        if cause == Cause::NO_ADDRESS {
            tracing::error!(
                target: "wardkey::decision",
                key_id,
                code,
                cause = cause.reason,
                "refused: the key has allowed networks, but the client's address is unknown. Did \
                 you forget `into_make_service_with_connect_info::<SocketAddr>()`, which gives axum's \
                 ConnectInfo? Without axum, put the peer's SocketAddr in the request's extensions. A \
                 trusted proxy must send a readable forwarding header"
            );
        } else {
            tracing::info!(
                target: "wardkey::decision",
                key_id,
                code,
                cause = cause.reason,
                "refused"
            );
        }
    }

    #[inline]
    pub(crate) fn cache_hit(&self) {
        self.cache_hits.increment(1);
    }

    pub(crate) fn cache_miss(&self) {
        self.cache_misses.increment(1);
    }

    pub(crate) fn set_cached_keys(&self, count: usize) {
        self.cached_keys.set(count as f64);
    }

    pub(crate) fn lookup_took(&self, time: Duration) {
        self.lookup_time.record(time);
    }

    pub(crate) fn set_feed_lag(&self, lag: Duration) {
        self.feed_lag.set(lag);
    }
}

/// Gives every metric of this crate its help text.
fn describe_metrics() {
    describe_counter!(
        "wardkey_decisions_total",
        "Decisions, by `ok` or the refusal's code."
    );
    describe_counter!(
        "wardkey_cache_hits_total",
        "Credentials that were decided from the cache."
    );
    describe_counter!(
        "wardkey_cache_misses_total",
        "Credentials that needed a lookup in the store."
    );
    describe_counter!(
        "wardkey_static_key_uses_total",
        "Requests made with the static key."
    );
    describe_gauge!("wardkey_cached_keys", "Keys in the cache.");
    describe_gauge!(
        "wardkey_feed_lag_seconds",
        "Time since the change log was last read to its head."
    );
    describe_gauge!(
        "wardkey_shared_limits_up",
        "0 while the shared rate limits cannot be reached."
    );
    describe_histogram!(
        "wardkey_store_lookup_seconds",
        "Time to look up one batch of keys."
    );
}
