use super::KeyStatus;
use crate::{AgentId, KeyId, OwnerId, ServiceName, Timestamp};

/// A row and its position. Positions are unique, never change, and grow with each insert.
pub type Positioned<T> = (u64, T);

/// Which stretch of a list to read. Lists run from the highest position down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Paging {
    /// Only rows below this position.
    pub before: Option<u64>,
    /// At most this many.
    pub limit: u32,
}

impl Paging {
    /// Paging from its parts.
    pub fn new(before: Option<u64>, limit: u32) -> Self {
        Self { before, limit }
    }
}

/// Conditions on keys, which must all hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyQuery {
    /// The time at which `status` is judged.
    pub now: Timestamp,
    /// Of this owner.
    pub owner: Option<OwnerId>,
    /// Of this agent.
    pub agent: Option<AgentId>,
    /// With this status.
    pub status: Option<KeyStatus>,
    /// With exactly this name.
    pub name: Option<String>,
    /// With this text in the name, hint, id or owner, ignoring ASCII case.
    pub search: Option<String>,
    /// Last used, or if never used then created, before this time.
    pub unused_since: Option<Timestamp>,
    /// Expiring after `now` and no later than this time.
    pub expires_by: Option<Timestamp>,
    /// Whether delegated keys can match.
    pub with_delegated: bool,
    /// Minted by this key.
    pub parent: Option<KeyId>,
    /// With this key at the top of its chain.
    pub root: Option<KeyId>,
}

impl KeyQuery {
    /// Every key that is not delegated.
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
    /// Of this owner.
    pub owner: Option<OwnerId>,
    /// Granted this service.
    pub service: Option<ServiceName>,
}

/// Conditions on the audit trail, which must all hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AuditQuery {
    /// About this owner's data.
    pub owner: Option<OwnerId>,
    /// About this key, agent or service.
    pub target: Option<String>,
    /// Of this action.
    pub action: Option<String>,
}
