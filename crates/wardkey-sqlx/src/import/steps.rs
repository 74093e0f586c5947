//! Writes many rows in short transactions, so that no change waits long for any of them.
//!
//! One import at a time may do so. It holds a lease in `wardkey_import`, which each step renews. An
//! import that has died or is suspended loses the lease to the next, which takes its rows out.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use wardkey_core::store::StoreError;
use wardkey_core::{NodeId, Timestamp};

use super::statements::DROP_WORK;
use crate::db::{Connection, Dialect, Query, Row, Statement};
use crate::locks;

/// How long a step may take before another import can take over. Each row adds a little, for the
/// statements between steps, which read them all.
const LEASE: Duration = Duration::from_secs(10);
const LEASE_PER_ROW: Duration = Duration::from_micros(100);
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const WAIT_PAUSE: Duration = Duration::from_millis(250);

/// The number of rows in a step is adjusted so that it takes about this long.
const STEP_TIME: Duration = Duration::from_millis(50);
const STEP_ROWS: std::ops::RangeInclusive<u64> = 250..=8000;
/// A writer that waits for SQLite's lock sleeps between its tries, for at most 100 ms.
const LONGEST_PAUSE: Duration = Duration::from_millis(110);

/// SQL for either database, with its clock in milliseconds at each `now`.
macro_rules! around_now {
    ($first:literal $(, now, $next:literal)+) => {
        Statement::PerDialect {
            sqlite: concat!($first $(, "CAST(unixepoch('subsec') * 1000 AS BIGINT)", $next)+),
            postgres: concat!(
                $first $(, "CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT)", $next)+
            ),
        }
    };
}

/// Gives holder `$1` a lease of `$2` ms, unless another's is running or ended less than `$3` ago.
const CLAIM: Statement = around_now!(
    "UPDATE wardkey_import SET holder = $1, lease_until = $2 + ",
    now,
    " WHERE holder IS NULL OR lease_until + $3 < ",
    now,
    " RETURNING unfinished"
);
const RENEW: Statement = around_now!(
    "UPDATE wardkey_import SET lease_until = $2 + ",
    now,
    " WHERE holder = $1 RETURNING 1"
);
const RELEASE: Statement = Statement::Portable("UPDATE wardkey_import SET holder = NULL");
const IS_UNFINISHED: Statement = Statement::Portable("SELECT unfinished FROM wardkey_import");
const SET_UNFINISHED: Statement = Statement::Portable("UPDATE wardkey_import SET unfinished = $1");
const FORGET_ROWS: Statement = Statement::Portable(
    "DELETE FROM wardkey_import_rows WHERE (kind, id) IN (
         SELECT kind, id FROM wardkey_import_rows ORDER BY kind, id LIMIT 5000)
     RETURNING 1",
);
const INDEX_WORK: Statement = Statement::Portable(
    "CREATE INDEX wardkey_staged_work_n ON wardkey_staged_work (n);
     ANALYZE wardkey_staged_work;
     SELECT coalesce(max(n), 0) AS last FROM wardkey_staged_work",
);

/// One kind of row to write.
pub(super) struct Phase {
    /// Creates `wardkey_staged_work`, whose rows are numbered in `n` in the order of writing.
    pub(super) list: Statement,
    /// Writes the rows whose `n` is above `$1` and at most `$2`. `$3` is the import's time.
    pub(super) step: Statement,
}

/// What a lease finds in `wardkey_import_rows`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Leftovers {
    /// Rows that an import has copied and never committed.
    Uncommitted,
    /// At most the list of an import that was committed.
    None,
}

/// The right to copy rows. Its methods take a connection whose session is pinned.
#[derive(Clone, Copy)]
pub(super) struct ImportLease {
    holder: i64,
    duration: Duration,
}

impl ImportLease {
    pub(super) fn new(rows: u64) -> Result<Self, StoreError> {
        let rows = u32::try_from(rows).unwrap_or(u32::MAX);
        Ok(Self {
            holder: NodeId::generate()?.as_i64(),
            duration: LEASE + LEASE_PER_ROW * rows,
        })
    }

    /// Takes the lease, once no other import has it.
    pub(super) async fn claim(self, connection: &mut Connection) -> Result<Leftovers, StoreError> {
        let deadline = Instant::now() + LONGEST_WAIT;
        let mut has_warned = false;
        while Instant::now() < deadline {
            if let Some(leftovers) = self.try_claim(connection, Duration::ZERO).await? {
                return Ok(leftovers);
            }
            if !std::mem::replace(&mut has_warned, true) {
                tracing::warn!(target: "wardkey::import", "waiting for another import to end");
            }
            sleep(WAIT_PAUSE).await;
        }
        Err(StoreError::message(
            "another import has not ended within an hour",
        ))
    }

    /// Takes the lease, unless another import's is running or ended less than `grace` ago.
    pub(super) async fn try_claim(
        self,
        connection: &mut Connection,
        grace: Duration,
    ) -> Result<Option<Leftovers>, StoreError> {
        connection.begin();
        let claim = CLAIM
            .bind(self.holder)
            .bind(millis(self.duration))
            .bind(millis(grace));
        let rows = connection.run(claim).await?;
        connection.commit_step().await?;
        rows.first().map(read_leftovers).transpose()
    }

    /// What this lease's import has left so far.
    pub(super) async fn leftovers(
        self,
        connection: &mut Connection,
    ) -> Result<Leftovers, StoreError> {
        self.begin_step(connection).await?;
        let rows = connection.run(IS_UNFINISHED).await?;
        connection.commit_step().await?;
        read_leftovers(Row::only(&rows)?)
    }

    /// Opens a transaction, and fails if another import has taken over.
    pub(super) async fn begin_step(self, connection: &mut Connection) -> Result<(), StoreError> {
        connection.begin();
        let renew = RENEW.bind(self.holder).bind(millis(self.duration));
        if connection.run(renew).await?.is_empty() {
            return Err(StoreError::message(
                "the import stood still for so long that it was undone; run it again",
            ));
        }
        Ok(())
    }

    /// From here on, the rows that are listed in `wardkey_import_rows` count as absent.
    pub(super) async fn hide_rows(self, connection: &mut Connection) -> Result<(), StoreError> {
        self.one_step(connection, SET_UNFINISHED.bind(true)).await
    }

    /// Makes the copied rows count, when the open step is committed.
    pub(super) fn reveal_rows(connection: &mut Connection) {
        connection.defer(SET_UNFINISHED.bind(false));
    }

    /// Empties the list of copied rows, which have been revealed or deleted.
    pub(super) async fn forget_rows(self, connection: &mut Connection) -> Result<(), StoreError> {
        loop {
            let began_at = Instant::now();
            self.begin_step(connection).await?;
            Self::reveal_rows(connection);
            let forgotten = connection.run(FORGET_ROWS).await?;
            connection.commit_step().await?;
            if forgotten.is_empty() {
                return Ok(());
            }
            let_others_write(connection.dialect(), began_at.elapsed()).await;
        }
    }

    pub(super) async fn release(self, connection: &mut Connection) -> Result<(), StoreError> {
        self.one_step(connection, RELEASE.into()).await
    }

    pub(super) async fn run(
        self,
        connection: &mut Connection,
        phase: &Phase,
        now: Timestamp,
    ) -> Result<(), StoreError> {
        connection.defer(DROP_WORK);
        connection.defer(phase.list);
        let last: u64 = Row::only(&connection.run(INDEX_WORK).await?)?.get("last")?;
        let mut done = 0;
        let mut rows = *STEP_ROWS.start();
        while done < last {
            let began_at = Instant::now();
            let step = phase.step.bind(done).bind(done + rows).bind(now);
            self.one_step(connection, step).await?;
            done += rows;
            let took = began_at.elapsed();
            rows = if took < STEP_TIME {
                rows * 5 / 4
            } else {
                rows * 3 / 4
            };
            rows = rows.clamp(*STEP_ROWS.start(), *STEP_ROWS.end());
            let_others_write(connection.dialect(), took).await;
        }
        Ok(())
    }

    /// On PostgreSQL the write and its commit are one message, so a process that is suspended holds
    /// no lock on the rows.
    async fn one_step(self, connection: &mut Connection, write: Query) -> Result<(), StoreError> {
        self.begin_step(connection).await?;
        // An owner who is erased during the write would break its foreign keys.
        locks::share_usage(connection);
        connection.defer(write);
        connection.commit_step().await
    }
}

fn read_leftovers(row: &Row) -> Result<Leftovers, StoreError> {
    if row.get("unfinished")? {
        Ok(Leftovers::Uncommitted)
    } else {
        Ok(Leftovers::None)
    }
}

/// SQLite has no queue for its lock: a writer sleeps and tries again, for about half as long as it
/// has waited. So it gets its turn only if the lock stays free for that long.
async fn let_others_write(dialect: Dialect, held_for: Duration) {
    if dialect == Dialect::Sqlite {
        sleep((held_for * 3 / 5).min(LONGEST_PAUSE)).await;
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
