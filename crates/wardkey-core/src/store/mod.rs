//! The storage traits.
//!
//! | Trait | Gives | Without it |
//! |---|---|---|
//! | [`KeySource`] | The record for a digest | Required |
//! | [`ChangeFeed`] | Confirmed revocation | Entries live for `max_staleness` |
//! | [`UsageSink`] | Stored usage, and quotas | Usage is dropped; a key with a quota gets 503 |
//! | [`ManagementStore`] | The key lifecycle | The host manages its own keys |
//! | [`EventStore`] | Events and webhooks | Both fail as unavailable |
//! | [`SharedLimits`] | Rate limits across nodes | Each node limits alone |
//!
//! Implement them with [`async_trait`](crate::async_trait). `wardkey-testkit` checks a store
//! that has the first four.
//!
//! Each method fails with a [`StoreError`] when the store cannot answer. A row that is not there is
//! `None`, and no error.

mod events;
mod feed;
mod idempotency;
mod import;
mod management;
mod old_hash;
mod plan;
mod query;
mod quota;
mod refusal;
mod rows;
mod session;
mod shared;
mod source;
mod transaction;
mod usage;

pub use events::{EventStore, WebhookRow};
pub use feed::{Change, ChangeFeed, ChangePage, Lease, NodeRow};
pub use idempotency::IdempotentCall;
pub use import::{ImportCounts, ImportPlan, ImportedKey, Staging};
pub use management::ManagementStore;
pub use old_hash::OldHash;
pub use plan::PlanRow;
pub use query::{AgentQuery, AuditQuery, KeyQuery, Paging, Positioned};
pub use quota::{Block, Holding, Reservation};
pub use refusal::RefusalRow;
pub use rows::{
    AgentRow, AuditRow, Delegated, Imposed, KeyRow, KeySettings, KeyStatus, OwnerRow, SecretRow,
    ServiceRow,
};
pub use session::SessionRow;
pub use shared::{Charge, SharedLevel, SharedLimits};
pub use source::{KeySource, StoreError};
pub use transaction::{Backlog, Transaction};
pub use usage::{Busiest, Outcome, ServiceCount, UsageBatch, UsageGroup, UsageRow, UsageSink};

pub use crate::saved_window::SavedWindow;

/// A store that implements [`KeySource`], [`ChangeFeed`], [`UsageSink`] and [`ManagementStore`].
///
/// Every type that has those four gets this trait. [`EventStore`] and [`SharedLimits`] are not
/// required.
pub trait Store: KeySource + ChangeFeed + UsageSink + ManagementStore {}

impl<T: KeySource + ChangeFeed + UsageSink + ManagementStore> Store for T {}
