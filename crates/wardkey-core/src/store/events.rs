use std::time::Duration;

use super::{AuditRow, Positioned, StoreError};
use crate::{NodeId, Timestamp, async_trait};

/// Reads the audit trail in order, as events, and keeps each webhook's place in it.
///
/// Such a store also writes rows of its own to the trail: `key.expiring`, `quota.low`,
/// `quota.spent` and `static_key.used`. It lists those only if an
/// [`AuditQuery`](super::AuditQuery) names their action.
///
/// This trait is optional. `wardkey-testkit` checks the rest of a store, and does not cover this
/// trait. This example reads events as the manager does:
///
/// ```
/// use wardkey_core::store::{EventStore, StoreError};
///
/// /// Prints the events after `position`, and returns the position to continue from.
/// async fn catch_up(store: &dyn EventStore, mut position: u64) -> Result<u64, StoreError> {
///     loop {
///         let events = store.events_after(position, 100).await?;
///         if events.is_empty() {
///             return Ok(position);
///         }
///         for (event_position, event) in events {
///             println!("{} {}", event.at, event.action);
///             position = event_position;
///         }
///     }
/// }
/// ```
#[async_trait]
pub trait EventStore: Send + Sync {
    /// The position of the newest audit row, or 0.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn last_position(&self) -> Result<u64, StoreError>;

    /// Up to `limit` audit rows after `position`, oldest first. The list must stop before any
    /// position that a transaction has taken and may still commit, so that a reader who goes on
    /// from the last row misses none.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn events_after(
        &self,
        position: u64,
        limit: u32,
    ) -> Result<Vec<Positioned<AuditRow>>, StoreError>;

    /// How many of the first `limit` audit rows after `position` have each action.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn count_events_after(
        &self,
        position: u64,
        limit: u32,
    ) -> Result<Vec<(String, u64)>, StoreError>;

    /// Writes `key.expiring` for each key that has come within seven days or one day of its expiry,
    /// once for each. Revoked and delegated keys are left out.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn announce_expiring_keys(&self, now: Timestamp) -> Result<(), StoreError>;

    /// Adds a webhook at the last position. If the webhook is stored already, this writes only
    /// `events` and `configured_at`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn register_webhook(&self, webhook: &WebhookRow) -> Result<(), StoreError>;

    /// Every stored webhook.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn webhooks(&self) -> Result<Vec<WebhookRow>, StoreError>;

    /// Gives `node` the lease on a webhook and returns the webhook, unless another node has a live
    /// lease on it.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn lease_webhook(
        &self,
        id: &str,
        node: NodeId,
        lease: Duration,
    ) -> Result<Option<WebhookRow>, StoreError>;

    /// Writes how far a webhook has got, and makes its lease end after `lease`. If another node has
    /// taken the lease, it writes nothing and returns false.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn save_webhook(
        &self,
        webhook: &WebhookRow,
        node: NodeId,
        lease: Duration,
    ) -> Result<bool, StoreError>;
}

/// A webhook, and how far its deliveries have got.
///
/// ```
/// use std::time::Duration;
/// use wardkey_core::NodeId;
/// use wardkey_core::store::{EventStore, StoreError};
///
/// /// Skips the events that a webhook has yet to be sent.
/// async fn skip(store: &dyn EventStore, id: &str, node: NodeId) -> Result<bool, StoreError> {
///     let lease = Duration::from_secs(30);
///     let Some(mut webhook) = store.lease_webhook(id, node, lease).await? else {
///         return Ok(false);
///     };
///     webhook.position = store.last_position().await?;
///     store.save_webhook(&webhook, node, lease).await
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WebhookRow {
    /// An id that is made from the webhook's whole URL.
    pub id: String,
    /// The URL to show to operators, without a password or a query.
    pub url: String,
    /// The types of event that the webhook is sent, such as `key.*`.
    pub events: Vec<String>,
    /// When a node last said that it has the webhook in its configuration.
    pub configured_at: Timestamp,
    /// The position of the last event that was delivered or not wanted.
    pub position: u64,
    /// How many attempts in a row have failed.
    pub failures: u32,
    /// When the next attempt is due, after a failure.
    pub retry_at: Option<Timestamp>,
    /// When an event was last delivered.
    pub last_success_at: Option<Timestamp>,
    /// When an attempt last failed, and why.
    pub last_error: Option<(Timestamp, String)>,
}

impl WebhookRow {
    /// A webhook that has been sent nothing.
    pub fn new(id: String, url: String, events: Vec<String>, configured_at: Timestamp) -> Self {
        Self {
            id,
            url,
            events,
            configured_at,
            position: 0,
            failures: 0,
            retry_at: None,
            last_success_at: None,
            last_error: None,
        }
    }
}
