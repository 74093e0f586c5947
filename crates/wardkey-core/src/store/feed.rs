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
#[async_trait]
pub trait ChangeFeed: Send + Sync + 'static {
    /// Durably records that the node may trust its cache for the lease's duration from now.
    async fn renew(&self, lease: &Lease) -> Result<(), StoreError>;

    /// The log's head, and up to `limit` entries after number `after`, from one snapshot.
    async fn changes(&self, after: u64, limit: u32) -> Result<ChangePage, StoreError>;

    /// Records that the node has applied the log up to `position`.
    async fn acknowledge(&self, node: NodeId, position: u64) -> Result<(), StoreError>;

    /// Records that the node has applied the log up to `position`, but only if that entry still has
    /// this tag. By default the tag is not checked.
    async fn acknowledge_tagged(
        &self,
        node: NodeId,
        position: u64,
        _tag: u64,
    ) -> Result<(), StoreError> {
        self.acknowledge(node, position).await
    }

    /// Ends the node's lease.
    async fn release(&self, node: NodeId) -> Result<(), StoreError>;

    /// Resolves when the log may have grown past `position`, and at least once per polling
    /// interval. Waking for nothing is harmless.
    async fn wake(&self, position: u64);

    /// The key formats that imports have registered. Asked at start, and after
    /// [`Change::Import`] or [`Change::Everything`].
    async fn key_formats(&self) -> Result<Vec<KeyFormat>, StoreError> {
        Ok(Vec::new())
    }

    /// The limits of every plan. Asked after [`Change::Plans`]. If this fails, as it does by
    /// default, the node loads all its keys again.
    async fn plan_limits(&self) -> Result<Vec<(PlanName, Limits)>, StoreError> {
        Err(StoreError::message("this store keeps no plans"))
    }
}

/// A node's claim to trust its cache.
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

/// What a log entry makes stale.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// This key has changed, and with it every key that it has minted.
    Key(KeyId),
    /// This agent has changed, and with it the agent's keys.
    Agent(AgentId),
    /// This owner has changed, and with them the owner's keys.
    Owner(OwnerId),
    /// This service has changed, and with it the keys of each agent that is granted it.
    Service(ServiceName),
    /// Keys were imported. No cached key is stale, but what is known of missing keys and of key
    /// formats is.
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
