//! The writer's side of confirmed revocation.

use std::ops::Deref;
use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;
use wardkey_core::Timestamp;
use wardkey_core::store::ManagementStore;

use crate::ManagerSettings;

/// Bounds `confirm_timeout`, so that adding it to an instant cannot overflow.
const LONGEST_WAIT: Duration = Duration::from_secs(86_400);
/// Each read of the acknowledgements gets this long, even when no time is left to wait.
const SHORTEST_READ_TIMEOUT: Duration = Duration::from_millis(500);
const SHORTEST_PAUSE: Duration = Duration::from_micros(125);
const TIMER_TICK: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

/// How far a change has spread among the nodes.
#[doc(alias = "confirmation")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Propagation {
    /// Whether no node admits a new request under the old state.
    pub confirmed: bool,
    /// How many nodes had not acknowledged the change when last seen.
    pub pending_nodes: u32,
    /// The time by which no node will admit a new request under the old state, even if `confirmed`
    /// is false.
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub settles_by: Timestamp,
}

/// A key, agent, service, owner or plan after a committed change, and how far that change has
/// spread.
///
/// # Examples
///
/// ```
/// # async fn example(manager: wardkey_manage::Manager, id: &str)
/// # -> Result<(), wardkey_manage::Error> {
/// let revoked = manager.keys().revoke(id).await?;
///
/// // `Changed<Key>` dereferences to the key.
/// assert!(revoked.revoked_at.is_some());
///
/// let propagation = revoked.propagation();
/// if !propagation.confirmed {
///     println!("A node may admit the key until {}", propagation.settles_by);
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Changed<T> {
    #[serde(flatten)]
    value: T,
    propagation: Propagation,
}

impl<T> Changed<T> {
    pub(crate) fn new(value: T, propagation: Propagation) -> Self {
        Self { value, propagation }
    }

    /// How far the change has spread.
    pub fn propagation(&self) -> Propagation {
        self.propagation
    }

    /// Returns the changed value, without its propagation.
    pub fn into_inner(self) -> T {
        self.value
    }
}

impl<T> Deref for Changed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Waits until every node with a live lease has acknowledged `position`, or the time is up. The
/// change is committed by now, so a store that fails only leaves it unconfirmed.
pub(crate) async fn wait(
    store: &dyn ManagementStore,
    position: u64,
    settings: &ManagerSettings,
) -> Propagation {
    let settles_by = settings.clock.now().saturating_add(settings.max_staleness);
    let mut last = Propagation {
        confirmed: false,
        pending_nodes: 0,
        settles_by,
    };
    let deadline = Instant::now() + settings.confirm_timeout.min(LONGEST_WAIT);
    let mut pause = Duration::ZERO;
    loop {
        let read_deadline = deadline.max(Instant::now() + SHORTEST_READ_TIMEOUT);
        match tokio::time::timeout_at(read_deadline, store.backlog(position)).await {
            Ok(Ok(backlog)) => {
                // A node that renews from here on reads the change before it trusts its cache.
                let settles_by = settings.clock.now().saturating_add(backlog.longest_lease);
                let confirmed = backlog.nodes == 0;
                last = Propagation {
                    confirmed,
                    pending_nodes: backlog.nodes,
                    settles_by,
                };
            }
            Ok(Err(error)) => tracing::debug!(%error, "cannot read the nodes' acknowledgements"),
            Err(_) => return last,
        }
        if last.confirmed || Instant::now() >= deadline {
            return last;
        }
        // Nodes that are notified answer sooner than a timer can tick.
        if pause >= TIMER_TICK {
            tokio::time::sleep(pause).await;
        }
        pause = (pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
    }
}
