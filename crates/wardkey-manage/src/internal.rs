//! What Wardkey's other crates need of this one. It is not part of the API, and can change in any
//! release.

use wardkey_core::internal::PrincipalExt;
use wardkey_core::store::{EventStore, ManagementStore};
use wardkey_core::{PlanName, Principal, Rejection};

use crate::caller::Caller;
use crate::error::Error;
use crate::events::backlog;
pub use crate::events::backlog::WebhookStatus;
pub use crate::events::{EVENT_TYPES, ExpiryWatch, event_at, matches_event};
pub use crate::input::is_operators_scope;
use crate::manager::Manager;
use crate::policy::Policy;
#[cfg(feature = "openapi")]
pub use crate::schema::LevelStatus as LevelStatusSchema;
pub use crate::usage::busiest::Ranking;
use crate::usage::{UsageQuery, busiest};

/// What the server does with a [`Manager`].
pub trait ManagerExt {
    /// The manager's store, for work that changes no key, such as keeping a console session.
    ///
    /// # Errors
    ///
    /// [`Unavailable`](crate::ErrorKind::Unavailable) on a node that has no database.
    fn store(&self) -> Result<&dyn ManagementStore, Error>;

    /// The manager's store, as a source of events.
    ///
    /// # Errors
    ///
    /// [`Unavailable`](crate::ErrorKind::Unavailable) if it is none, or this node has no database.
    fn event_store(&self) -> Result<&dyn EventStore, Error>;

    /// Each webhook, with its backlog. Only for operators.
    fn webhooks(&self) -> impl Future<Output = Result<Vec<WebhookStatus>, Error>> + Send;

    /// The caller for an admitted request. If a limit has refused that request, the caller can only
    /// take access away.
    ///
    /// # Errors
    ///
    /// Fails as [`Manager::caller_for`] does.
    fn caller_for_request(&self, who: &Principal) -> Result<Caller, Error>;

    /// The policy, with the cap and the scopes of the plan that the manager's caller has.
    fn policy_with_plan(&self) -> impl Future<Output = Result<Policy, Error>> + Send;

    /// The `limit` busiest keys and agents in the time that `query` covers. Only for operators.
    fn busiest(
        &self,
        query: UsageQuery,
        limit: u32,
    ) -> impl Future<Output = Result<Ranking, Error>> + Send;
}

/// The refusal of the limit that the caller's key has spent, if that is what `error` reports.
pub fn refusal_in(error: &Error) -> Option<&Rejection> {
    error.refusal()
}

impl ManagerExt for Manager {
    fn event_store(&self) -> Result<&dyn EventStore, Error> {
        self.context().event_store()
    }

    async fn webhooks(&self) -> Result<Vec<WebhookStatus>, Error> {
        backlog::of_each_webhook(self.context()).await
    }

    fn caller_for_request(&self, who: &Principal) -> Result<Caller, Error> {
        let spent_limit = who.subject().spent_limit().cloned();
        Ok(self.caller_for(who)?.with_spent_limit(spent_limit))
    }

    async fn policy_with_plan(&self) -> Result<Policy, Error> {
        let mut policy = self.policy().clone();
        let Some(owner) = self.caller().confined_to() else {
            return Ok(policy);
        };
        let store = self.store()?;
        let given = store.owner(owner).await?.and_then(|row| row.limits.plan);
        if let Some(plan) = store.plan(&given.unwrap_or(PlanName::DEFAULT)).await? {
            policy.max_active_keys = plan.max_active_keys.or(policy.max_active_keys);
            let scopes = policy.scopes.iter().chain(plan.scopes.iter());
            policy.scopes = scopes.cloned().collect();
        }
        Ok(policy)
    }

    async fn busiest(&self, query: UsageQuery, limit: u32) -> Result<Ranking, Error> {
        busiest::rank(self.context(), query, limit).await
    }

    fn store(&self) -> Result<&dyn ManagementStore, Error> {
        self.context().store()
    }
}

/// The keys in a small file, read with no store, for the fuzzer.
#[cfg(all(fuzzing, feature = "import"))]
pub fn read_import(import: crate::Import) -> Vec<wardkey_core::store::ImportedKey> {
    import.read_without_store()
}
