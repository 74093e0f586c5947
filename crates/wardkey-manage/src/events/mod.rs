//! Events: the audit trail's rows in order, with the store's announcements among them.

pub(crate) mod backlog;
mod event;
mod expiry;
mod stream;

pub use self::event::{EVENT_TYPES, Event, event_at, matches_event};
pub use self::expiry::ExpiryWatch;
pub use self::stream::Events;
