use serde::Serialize;
use wardkey_core::Timestamp;
use wardkey_core::store::AuditRow;

use crate::{AuditEntry, page};

/// Every type of event: the audit trail's actions, and then the announcements.
pub const EVENT_TYPES: &[&str] = &[
    "agent.create",
    "agent.grant",
    "agent.retire",
    "agent.ungrant",
    "agent.update",
    "key.create",
    "key.delegate",
    "key.end_secret",
    "key.import",
    "key.refill",
    "key.replace_secret",
    "key.revoke",
    "key.rotate",
    "key.update",
    "owner.erase",
    "owner.refill",
    "owner.resume",
    "owner.suspend",
    "owner.update",
    "plan.create",
    "plan.remove",
    "plan.update",
    "service.create",
    "service.remove",
    "service.update",
    "key.expiring",
    "quota.low",
    "quota.spent",
    "static_key.used",
];

/// Something that happened: a change, or a key or a quota coming near its end. It serialises as a
/// webhook's body.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// The event's id, which is the same each time that it is read or delivered.
    #[serde(skip)]
    pub id: String,
    /// The cursor to give to [`Manager::events`](crate::Manager::events), to continue after this
    /// event.
    #[serde(skip)]
    pub cursor: String,
    /// The event's type: an audit action such as `key.revoke`, or `key.expiring`, `quota.low`,
    /// `quota.spent` or `static_key.used`.
    #[serde(rename = "type")]
    #[doc(alias = "type")]
    pub kind: String,
    /// When the event happened.
    pub timestamp: Timestamp,
    /// Whom and what the event is about.
    pub data: AuditEntry,
}

/// The event that the audit row at `position` stands for.
pub fn event_at(position: u64, row: AuditRow) -> Event {
    Event {
        // A restored database uses positions again, but at other times.
        id: format!("evt_{:x}_{position:x}", row.at.as_millis()),
        cursor: page::cursor_at(position),
        kind: row.action.clone(),
        timestamp: row.at,
        data: AuditEntry::in_full(row),
    }
}

/// Whether `pattern` picks events of this type. A pattern is a type, or a type's start and `*`.
pub fn matches_event(pattern: &str, kind: &str) -> bool {
    match pattern.strip_suffix('*') {
        Some(start) => kind.starts_with(start),
        None => pattern == kind,
    }
}
