use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::StoreError;
use crate::{
    AgentId, KeyFormat, KeyId, Limits, NodeId, OwnerId, PlanName, ServiceName, Timestamp,
    async_trait,
};

/// The change log and the nodes' leases, which together make revocation confirmable.
///
/// Log numbers start at 1, have no gaps, and follow commit order. A lease is measured on one
/// clock, the store's.
///
/// A restore or a failover can give one number to two changes. So that nodes notice, give each
/// entry a random tag, fill in the tags of [`ChangePage`], and implement
/// [`acknowledge_tagged`](Self::acknowledge_tagged).
///
/// ```
/// use std::collections::HashMap;
/// use std::sync::Mutex;
/// use std::time::{Duration, Instant};
/// use wardkey_core::store::{Change, ChangeFeed, ChangePage, Lease, StoreError};
/// use wardkey_core::{NodeId, async_trait};
/// # mod tokio { pub mod time { pub async fn sleep(_: std::time::Duration) {} } }
///
/// /// A change is confirmed once every node with a live lease has acknowledged it.
/// #[derive(Default)]
/// struct MemoryFeed {
///     log: Mutex<Vec<Change>>,
///     lease_ends: Mutex<HashMap<NodeId, Instant>>,
///     acknowledged: Mutex<HashMap<NodeId, u64>>,
/// }
///
/// #[async_trait]
/// impl ChangeFeed for MemoryFeed {
///     async fn renew(&self, lease: &Lease) -> Result<(), StoreError> {
///         self.lease_ends.lock().unwrap().insert(lease.node, Instant::now() + lease.duration);
///         Ok(())
///     }
///
///     async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError> {
///         let log = self.log.lock().unwrap();
///         let numbered = (1..).zip(log.iter().cloned());
///         let page = numbered.skip(after as usize).take(limit as usize).collect();
///         Ok(ChangePage::new(log.len() as u64, page))
///     }
///
///     async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError> {
///         self.acknowledged.lock().unwrap().insert(node, position);
///         Ok(())
///     }
///
///     async fn release(&self, node: NodeId) -> Result<(), StoreError> {
///         self.lease_ends.lock().unwrap().remove(&node);
///         Ok(())
///     }
///
///     async fn wake(&self, _position: u64) {
///         tokio::time::sleep(Duration::from_millis(100)).await;
///     }
/// }
///
/// # let example = async {
/// let feed = MemoryFeed::default();
/// let revoked = Change::Key("key_1".parse()?);
/// feed.log.lock().unwrap().push(revoked.clone());
/// assert_eq!(feed.changes(0, 100).await?.changes, [(1, revoked)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # };
/// # let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
/// # assert!(matches!(std::pin::pin!(example).poll(&mut cx), std::task::Poll::Ready(Ok(()))));
/// ```
#[async_trait]
pub trait ChangeFeed: Send + Sync + 'static {
    /// Durably records that the node may trust its cache for the lease's duration from now.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError>;

    /// Reads up to `limit` log entries after number `after`, and the log's head, from one snapshot.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError>;

    /// Records that the node has applied the log up to `position`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError>;

    /// Records that the node has applied the log up to `position`, but only if that entry still has
    /// this tag. By default the tag is not checked.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        _tag: u64,
    ) -> Result<(), StoreError> {
        self.acknowledge(node, position).await
    }

    /// Ends the node's lease.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn release(&self, node: NodeId) -> Result<(), StoreError>;

    /// Resolves when the log may have grown past `position`, and at least once per polling
    /// interval. Waking for nothing is harmless.
    async fn wake(&self, position: u64);

    /// The key formats that imports have registered. A node asks for them at its start, and after
    /// [`Change::Import`] or [`Change::Everything`].
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        Ok(Vec::new())
    }

    /// The limits of every plan. A node asks for them after [`Change::Plans`].
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer, and always by default. The node then loads all its keys
    /// again.
    async fn plan_limits(&self) -> Result<Vec<(PlanName, Limits)>, StoreError> {
        Err(StoreError::message("this store keeps no plans"))
    }
}

/// A node's lease: the time for which the node may trust its cache.
///
/// [`ChangeFeed`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lease {
    /// The node that holds the lease.
    pub node: NodeId,
    /// The node's label, for operators.
    pub name: String,
    /// How long the lease lasts.
    pub duration: Duration,
    /// The release of Wardkey that the node runs. A remote node of 0.1.0 does not say.
    pub version: Option<String>,
}

impl Lease {
    /// A lease of `duration` for a node of this release.
    pub fn new(node: NodeId, name: impl Into<String>, duration: Duration) -> Self {
        Self {
            node,
            name: name.into(),
            duration,
            version: Some(env!("CARGO_PKG_VERSION").to_owned()),
        }
    }
}

/// An entry in the change log, which tells nodes what to treat as stale in their caches.
///
/// ```
/// use wardkey_core::store::Change;
///
/// // A store can keep its log entries as JSON.
/// let entry = serde_json::to_string(&Change::Owner("ada".parse()?))?;
/// assert_eq!(entry, r#"{"owner":"ada"}"#);
///
/// // An entry of an unknown kind must make everything stale, and never be skipped.
/// let read = |entry: &str| serde_json::from_str(entry).unwrap_or(Change::Everything);
/// assert_eq!(read(&entry), Change::Owner("ada".parse()?));
/// assert_eq!(read(r#"{"team":"sales"}"#), Change::Everything);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// The key has changed, and with it every key that it has minted.
    Key(KeyId),
    /// The agent has changed, and with it the agent's keys.
    Agent(AgentId),
    /// The owner has changed, and with them the owner's keys.
    Owner(OwnerId),
    /// The service has changed, and with it the keys of each agent that is granted it.
    Service(ServiceName),
    /// Keys were imported. Cached keys stay fresh, but a node must forget which keys were missing,
    /// and read the key formats again.
    Import,
    /// Every key may have changed. A store also returns this for an entry of a kind that it does
    /// not know.
    Everything,
    /// An owner whose id has this checksum was erased. Make one with [`Change::erasure_of`].
    Erased(u16),
    /// A plan was added, changed or removed. Nodes read the plans again, and keep their keys.
    Plans,
}

impl Change {
    /// The log entry for an owner who was erased, which does not keep their id.
    ///
    /// One id in 65,536 has the same checksum, so the entry names nobody. Such an owner's keys are
    /// only loaded again.
    pub fn erasure_of(owner: &OwnerId) -> Self {
        Self::Erased(crc32fast::hash(owner.as_str().as_bytes()) as u16)
    }
}

/// A stretch of the change log.
///
/// [`ChangeFeed`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangePage {
    /// The number of the newest entry ever written, or 0.
    pub head: u64,
    /// Entries with their numbers, oldest first. Pruned ones are missing.
    pub changes: Vec<(u64, Change)>,
    /// The tag of the newest entry, if the store keeps tags.
    pub head_tag: Option<u64>,
    /// The tag of the entry that the page comes after, if the log still has that entry.
    pub after_tag: Option<u64>,
}

impl ChangePage {
    /// A page with these entries, of a log whose newest entry has the number `head`.
    pub fn new(head: u64, changes: Vec<(u64, Change)>) -> Self {
        Self {
            head,
            changes,
            head_tag: None,
            after_tag: None,
        }
    }
}

/// A node as the store knows it.
///
/// ```
/// use wardkey_core::store::NodeRow;
/// use wardkey_core::{NodeId, Timestamp};
///
/// # let (now, head): (Timestamp, u64) = ("2030-01-01 12:00".parse()?, 42);
/// let mut node = NodeRow::new(NodeId::from_i64(7), "api-1".into(), "2030-01-01 12:01".parse()?);
/// node.acknowledged = 40;
///
/// // The store works these out, from its own clock and the head of its log.
/// node.live = node.lease_until > now;
/// node.lag = head - node.acknowledged;
/// # Ok::<(), wardkey_core::InvalidValue>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeRow {
    /// The node's id.
    pub id: NodeId,
    /// The node's label, for operators.
    pub name: String,
    /// When the node's lease ends, on the store's clock.
    pub lease_until: Timestamp,
    /// Whether the node's lease has not yet ended.
    pub live: bool,
    /// The log number that the node has acknowledged.
    pub acknowledged: u64,
    /// How many log entries the node has yet to acknowledge.
    pub lag: u64,
    /// The release of Wardkey that the node runs, if the store knows.
    pub version: Option<String>,
}

impl NodeRow {
    /// A node whose lease has ended and that has acknowledged nothing.
    pub fn new(id: NodeId, name: String, lease_until: Timestamp) -> Self {
        Self {
            id,
            name,
            lease_until,
            live: false,
            acknowledged: 0,
            lag: 0,
            version: None,
        }
    }
}
