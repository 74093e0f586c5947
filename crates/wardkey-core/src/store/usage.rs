use super::{Block, RefusalRow, Reservation, StoreError};
use crate::saved_window::SavedWindow;
use crate::{AgentId, Code, KeyId, NodeId, OwnerId, ServiceName, Timestamp, async_trait};

/// Receives the usage that nodes count in memory.
///
/// ```
/// use std::collections::HashMap;
/// use std::sync::Mutex;
/// use wardkey_core::store::{Outcome, StoreError, UsageBatch, UsageRow, UsageSink};
/// use wardkey_core::{KeyId, NodeId, Timestamp, async_trait};
///
/// #[derive(Default)]
/// struct Totals {
///     last_batch: HashMap<NodeId, u64>,
///     units: HashMap<KeyId, i64>,
/// }
///
/// #[derive(Default)]
/// struct MemorySink(Mutex<Totals>);
///
/// #[async_trait]
/// impl UsageSink for MemorySink {
///     async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError> {
///         let mut totals = self.0.lock().unwrap();
///         let last = totals.last_batch.entry(batch.node).or_default();
///         if batch.number <= *last {
///             return Ok(());
///         }
///         *last = batch.number;
///         for row in &batch.rows {
///             *totals.units.entry(row.key.clone()).or_default() += row.units;
///         }
///         Ok(())
///     }
/// }
///
/// # let example = async {
/// let key: KeyId = "key_1".parse()?;
/// let row = UsageRow::new(key.clone(), Timestamp::MIN, Outcome::Ok, 3);
/// let batch = UsageBatch::new(NodeId::generate()?, 1, vec![row]);
///
/// // A repeated batch counts once.
/// let sink = MemorySink::default();
/// sink.record(&batch).await?;
/// sink.record(&batch).await?;
/// assert_eq!(sink.0.lock().unwrap().units[&key], 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # };
/// # let mut cx = std::task::Context::from_waker(std::task::Waker::noop());
/// # assert!(matches!(std::pin::pin!(example).poll(&mut cx), std::task::Poll::Ready(Ok(()))));
/// ```
///
/// To support quotas too, implement [`reserve`](Self::reserve). [`Reservation`] has an example.
#[async_trait]
pub trait UsageSink: Send + Sync + 'static {
    /// Adds a batch to the totals, all or nothing.
    ///
    /// A node numbers its batches upward and repeats one until it succeeds, so a batch whose
    /// number is not above the node's last must be ignored. Rows for keys that are gone must be
    /// ignored too.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn record(&self, batch: &UsageBatch) -> Result<(), StoreError>;

    /// Stores a batch as [`record`](Self::record) does, but may keep it out of the totals until
    /// [`roll_up`](Self::roll_up). A node with many busy keys calls this, so that a store can add
    /// up several batches and write each key once. The two methods share the batch numbers.
    ///
    /// A node can crash before it rolls up, so the store must also do so by itself. By default
    /// this calls `record`.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn append(&self, batch: &UsageBatch) -> Result<(), StoreError> {
        self.record(batch).await
    }

    /// Adds to the totals every batch that the node has [appended](Self::append), exactly once.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The node then calls this again.
    async fn roll_up(&self, _node: NodeId) -> Result<(), StoreError> {
        Ok(())
    }

    /// Atomically and durably counts [`Reservation::grant`] units as spent, and returns them.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer. The default implementation always fails.
    async fn reserve(&self, _reservation: &Reservation) -> Result<Block, StoreError> {
        Err(StoreError::message("this store keeps no quotas"))
    }

    /// Takes unspent units of quota back, ignoring blocks of an earlier round. No units are offered
    /// twice: after a failure, the node sends only its [`Holding`](super::Holding) again.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn give_back(&self, _blocks: &[Block]) -> Result<(), StoreError> {
        Ok(())
    }

    /// Stores the long rate-limit windows of a node that shuts down.
    ///
    /// [Merge](SavedWindow::merged_with) each window with the stored one of the same key and
    /// length. Return them in [`KeyRecord::saved_windows`](crate::KeyRecord::saved_windows). By
    /// default they are dropped, so a restart refills the limits.
    ///
    /// # Errors
    ///
    /// Fails if the store cannot answer.
    async fn save_windows(&self, _windows: &[SavedWindow]) -> Result<(), StoreError> {
        Ok(())
    }
}

/// How a request with a known key ended.
///
/// [`UsageRow`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[allow(clippy::exhaustive_enums, reason = "new outcomes are new codes")]
pub enum Outcome {
    /// The request was admitted.
    Ok,
    /// The request was refused with this code.
    Refused(Code),
}

impl Outcome {
    /// The outcome's name: `ok`, or the refusal's code.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Refused(code) => code.as_str(),
        }
    }

    /// The outcome that [`Outcome::as_str`] gives this name, if there is one.
    pub fn from_name(name: &str) -> Option<Self> {
        let refusals = Code::ALL.iter().copied().map(Self::Refused);
        refusals
            .chain([Self::Ok])
            .find(|outcome| outcome.as_str() == name)
    }
}

/// One node's counts since its previous batch.
///
/// [`UsageSink`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsageBatch {
    /// The node that counted the requests.
    pub node: NodeId,
    /// The batch's number, from 1.
    pub number: u64,
    /// The counts, at most one for each key, hour and outcome.
    pub rows: Vec<UsageRow>,
    /// The latest refusals of each key that was refused.
    pub refusals: Vec<RefusalRow>,
    /// When the node found that the static key had been used since its previous batch.
    pub static_key_used_at: Option<Timestamp>,
}

impl UsageBatch {
    /// The batch with this number from this node.
    pub fn new(node: NodeId, number: u64, rows: Vec<UsageRow>) -> Self {
        Self {
            node,
            number,
            rows,
            refusals: Vec::new(),
            static_key_used_at: None,
        }
    }
}

/// A count of one key's requests with one outcome.
///
/// ```
/// use wardkey_core::store::{Outcome, ServiceCount, UsageRow};
///
/// // A store reads back one hour: 12 admitted requests, of which 5 were for `reports`.
/// let outcome = Outcome::from_name("ok").ok_or("unknown outcome")?;
/// let mut row = UsageRow::new("key_1".parse()?, "2030-01-01 12:00".parse()?, outcome, 12);
/// row.services.push(ServiceCount::new("reports".parse()?, 5, 5));
///
/// // Each admitted request costs one unit, unless you set `units`.
/// assert_eq!(row.units, 12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsageRow {
    /// The key whose requests are counted, or [`UsageRow::no_key`]. For callers with a token, their
    /// owner's [counter](crate::Level::counter).
    pub key: KeyId,
    /// A time in the hour that the row counts. In a batch, this is the time of the key's last
    /// request. In a row read from a store, it is the start of the hour.
    pub at: Timestamp,
    /// How the requests ended.
    pub outcome: Outcome,
    /// How many requests had this outcome. Negative when a route refused a request that an earlier
    /// batch counted as `ok`.
    pub count: i64,
    /// In a batch, whether the key is delegated. Its root has a row for the same requests, so they
    /// are left out of all traffic.
    pub delegated: bool,
    /// What the requests cost, in units of quota, whether or not the caller has a quota. Negative
    /// when units that an earlier batch counted were refunded.
    pub units: i64,
    /// The parts of `count` and `units` that were for a service. The rest was for none.
    ///
    /// In a batch, the names in a `service_not_granted` row can be any that a client asked for.
    /// Count those that are not stored services as for none.
    pub services: Vec<ServiceCount>,
}

/// The part of a [`UsageRow`] that was for one service.
///
/// [`UsageRow`] has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceCount {
    /// The service that the requests were for.
    pub service: ServiceName,
    /// How many requests there were.
    pub count: i64,
    /// What the requests cost.
    pub units: i64,
}

impl ServiceCount {
    /// A count of `count` requests for `service`, which cost `units` in all.
    pub fn new(service: ServiceName, count: i64, units: i64) -> Self {
        Self {
            service,
            count,
            units,
        }
    }
}

/// A group of requests whose usage is read together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UsageGroup<'a> {
    /// The requests of an owner's keys and tokens.
    Owner(&'a OwnerId),
    /// The requests of an agent's keys.
    Agent(&'a AgentId),
    /// Everyone's requests for a service.
    Service(&'a ServiceName),
}

/// The keys and agents that may have made the most requests in some time, in no order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Busiest {
    /// The busiest keys, of which none is delegated.
    pub keys: Vec<KeyId>,
    /// The busiest agents.
    pub agents: Vec<AgentId>,
}

impl UsageRow {
    /// The id under which refusals of credentials other than known keys are counted. No key has
    /// this id.
    pub fn no_key() -> KeyId {
        KeyId::NONE
    }

    /// A row of a key that is not delegated, for no service. Each admitted request costs one unit.
    pub fn new(key: KeyId, at: Timestamp, outcome: Outcome, count: i64) -> Self {
        Self {
            key,
            at,
            outcome,
            count,
            delegated: false,
            units: if outcome == Outcome::Ok { count } else { 0 },
            services: Vec::new(),
        }
    }
}
