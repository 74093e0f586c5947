use super::KeyStatus;
use crate::{AgentId, KeyId, OwnerId, ServiceName, Timestamp};

/// A row and its position. Positions are unique, never change, and grow with each insert.
pub type Positioned<T> = (u64, T);

/// Which stretch of a list to read. Lists run from the highest position down.
///
/// [`ManagementStore`](super::ManagementStore) has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Paging {
    /// Only rows whose position is below this one are read.
    pub before: Option<u64>,
    /// The most rows to read.
    pub limit: u32,
}

impl Paging {
    /// A request for up to `limit` rows below the position `before`, or from the top.
    pub fn new(before: Option<u64>, limit: u32) -> Self {
        Self { before, limit }
    }
}

/// Conditions on keys, which must all hold.
///
/// [`ManagementStore`](super::ManagementStore) has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyQuery {
    /// The time at which `status` is judged.
    pub now: Timestamp,
    /// Only the keys of this owner.
    pub owner: Option<OwnerId>,
    /// Only the keys of this agent.
    pub agent: Option<AgentId>,
    /// Only keys with this status.
    pub status: Option<KeyStatus>,
    /// Only keys with exactly this name.
    pub name: Option<String>,
    /// Only keys with this text in their name, hint, id or owner, ignoring ASCII case.
    pub search: Option<String>,
    /// Only keys that were last used, or if never used then created, before this time.
    pub unused_since: Option<Timestamp>,
    /// Only keys that expire after `now` and no later than this time.
    pub expires_by: Option<Timestamp>,
    /// Whether delegated keys can match.
    pub with_delegated: bool,
    /// Only the keys that this key minted.
    pub parent: Option<KeyId>,
    /// Only the keys that have this key at the top of their chain.
    pub root: Option<KeyId>,
}

impl KeyQuery {
    /// A query for every key that is not delegated, judged at `now`.
    pub fn at(now: Timestamp) -> Self {
        Self {
            now,
            owner: None,
            agent: None,
            status: None,
            name: None,
            search: None,
            unused_since: None,
            expires_by: None,
            with_delegated: false,
            parent: None,
            root: None,
        }
    }
}

/// Conditions on agents, which must all hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AgentQuery {
    /// Only the agents of this owner.
    pub owner: Option<OwnerId>,
    /// Only agents that are granted this service.
    pub service: Option<ServiceName>,
}

/// Conditions on the audit trail, which must all hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AuditQuery {
    /// Only entries about this owner's data.
    pub owner: Option<OwnerId>,
    /// Only entries about this key, agent or service.
    pub target: Option<String>,
    /// Only entries with this action, such as `key.revoke`.
    pub action: Option<String>,
}
