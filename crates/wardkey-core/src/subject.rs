//! What stands behind a `Principal`.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;

use wardkey_scope::internal::{RuleRate, rate_limits_of};

use crate::token::VerifiedToken;
use crate::{
    Digest, Identity, KeyId, LevelStatus, Needs, NodeId, RateLimit, RateStatus, Rejection,
    ServiceName,
};

/// A boxed future that can move between threads.
pub type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// The rate limits of one route, which count each owner's requests apart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct RouteLimits {
    /// Routes of one name share their counts.
    pub name: String,
    /// The limits, which must all hold.
    pub limits: Vec<RateLimit>,
}

impl RouteLimits {
    /// The rate limits that rules ask of a request. `prefix` keeps apart the counts of rules that
    /// are alike, such as those of two services.
    pub fn of_rules(prefix: &str, needs: &Needs) -> Vec<Self> {
        let convert = |rate: &RuleRate| RateLimit::new(rate.limit.into(), rate.window).ok();
        let of_rule = |(name, rates): (&String, &Vec<RuleRate>)| Self {
            name: format!("{prefix}\n{name}"),
            limits: rates.iter().filter_map(convert).collect(),
        };
        rate_limits_of(needs).iter().map(of_rule).collect()
    }
}

/// A caller as the verifier that admitted them knows them.
///
/// The verifier's cache entry implements this trait, so the `Principal` of a key with no quota
/// allocates nothing. The defaults describe a caller that no verifier stands behind.
pub trait Subject: Send + Sync {
    /// Who the caller is, and what they hold.
    fn identity(&self) -> &Identity;

    /// The id of the verifier that admitted the caller.
    fn admitted_by(&self) -> Option<NodeId> {
        None
    }

    /// The digest of the key that the caller presented, if that was a stored key.
    fn digest(&self) -> Option<Digest> {
        None
    }

    /// The key at the top of the caller's chain of delegation, which may be the caller's own key.
    fn root_key(&self) -> Option<&KeyId> {
        None
    }

    /// The JWT that the caller presented, if they did.
    fn token(&self) -> Option<&VerifiedToken> {
        None
    }

    /// Makes the subject that keeps one request's cost, if this one stands for all of a key's
    /// requests. The methods that change a request's cost or outcome are called on that one.
    fn open_bill(self: Arc<Self>) -> Option<Arc<dyn Subject>> {
        None
    }

    /// Counts an admitted request as refused after all, and refunds its quota.
    fn record_refusal(&self, _rejection: &Rejection) {}

    /// Counts the request toward a configured or granted service, unless it counts toward one
    /// already.
    fn count_toward(&self, _service: &ServiceName) {}

    /// Notes the service that the request asked for, just before it is refused for lack of a grant.
    fn note_ungranted(&self, _service: &str) {}

    /// Notes where the request came from, in case it is refused later.
    fn note_address(&self, _address: Option<IpAddr>) {}

    /// The refusal of a limit, if the request was let in only so that it can take access away.
    fn spent_limit(&self) -> Option<&Rejection> {
        None
    }

    /// Makes the request's fixed cost at least `units`, or refuses the request. Returns `None` if
    /// there is nothing more to pay.
    fn raise_cost(self: Arc<Self>, _units: u32) -> Option<BoxFuture<Result<(), Rejection>>> {
        None
    }

    /// Takes `units` from each quota, and yields how many are held.
    fn hold(self: Arc<Self>, units: u64) -> BoxFuture<Result<u64, Rejection>> {
        Box::pin(std::future::ready(Ok(units)))
    }

    /// Replaces a hold of `held` units with a cost of `units`.
    fn settle(&self, _held: u64, _units: u64) {}

    /// Makes a hold of `held` units final, unless it has been refunded.
    fn keep_hold(&self, _held: u64) {}

    /// Gives back all that the request has paid. It still counts as admitted.
    fn refund(&self) {}

    /// Charges the request to the limits of these routes, and yields the tightest. A refusal takes
    /// the request back from the caller's other rate limits.
    fn charge_routes(
        self: Arc<Self>,
        _routes: Vec<RouteLimits>,
    ) -> BoxFuture<Result<Option<RateStatus>, Rejection>> {
        Box::pin(std::future::ready(Ok(None)))
    }

    /// Each level that limits the caller, with what is left.
    fn limits(self: Arc<Self>) -> BoxFuture<Result<Vec<LevelStatus>, Rejection>> {
        Box::pin(std::future::ready(Ok(Vec::new())))
    }

    /// Resolves when the caller's access ends, or they lose the grant of one of `services`.
    fn until_ended(self: Arc<Self>, _services: Vec<ServiceName>) -> BoxFuture<Rejection> {
        Box::pin(std::future::pending())
    }
}

impl Subject for Identity {
    fn identity(&self) -> &Identity {
        self
    }
}
