//! One tracing event and one counter per decision. Nothing here sees a key or its digest.

use metrics::{Counter, Gauge, Histogram, counter, gauge, histogram};
use wardkey_core::{Code, Identity};

/// A refusal's code, which the client is told, and its reason, which only the log is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cause {
    pub(crate) code: Code,
    reason: &'static str,
}

impl Cause {
    pub(crate) const NO_ADDRESS: Self = Self::new(Code::IpNotAllowed, "no_client_address");

    pub(crate) const fn new(code: Code, reason: &'static str) -> Self {
        Self { code, reason }
    }
}

/// Handles are registered once, so they cost nothing when no recorder is installed.
#[derive(Debug)]
pub(crate) struct Telemetry {
    admitted: Counter,
    refused: Vec<Counter>,
    pub(crate) hits: Counter,
    pub(crate) misses: Counter,
    pub(crate) cached_keys: Gauge,
    pub(crate) store_latency: Histogram,
    pub(crate) feed_lag: Gauge,
}

impl Telemetry {
    pub(crate) fn new() -> Self {
        let decisions = |code: &'static str| counter!("wardkey_decisions_total", "code" => code);
        Self {
            admitted: decisions("ok"),
            refused: Code::ALL
                .iter()
                .map(|code| decisions(code.as_str()))
                .collect(),
            hits: counter!("wardkey_cache_hits_total"),
            misses: counter!("wardkey_cache_misses_total"),
            cached_keys: gauge!("wardkey_cached_keys"),
            store_latency: histogram!("wardkey_store_lookup_seconds"),
            feed_lag: gauge!("wardkey_feed_lag_seconds"),
        }
    }

    #[inline]
    pub(crate) fn admitted(&self, who: &Identity) {
        self.admitted.increment(1);
        tracing::debug!(
            target: "wardkey::decision",
            key_id = who.key_id().map(|id| id.as_str()),
            code = "ok",
            cause = "valid",
            "admitted"
        );
    }

    pub(crate) fn refused(&self, cause: Cause, who: Option<&Identity>) {
        self.refused[cause.code as usize].increment(1);
        let key_id = who.and_then(Identity::key_id).map(|id| id.as_str());
        let code = cause.code.as_str();
        if cause == Cause::NO_ADDRESS {
            tracing::warn!(
                target: "wardkey::decision",
                key_id,
                code,
                cause = cause.reason,
                "refused: the key has allowed networks, but the client's address is unknown. With \
                 axum, serve `app.into_make_service_with_connect_info::<SocketAddr>()` to provide \
                 ConnectInfo; elsewhere put the peer's SocketAddr in the request's extensions. A \
                 trusted proxy must send a readable forwarding header"
            );
        } else {
            tracing::info!(target: "wardkey::decision", key_id, code, cause = cause.reason, "refused");
        }
    }
}
