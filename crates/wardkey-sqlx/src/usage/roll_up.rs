//! Moves counts from the usage journal to the keys' hours and totals.
//!
//! A key that is in many batches is then written seldom. The transaction that adds some counts also
//! deletes their batches, so any process may roll up any node's at any time.

use wardkey_core::NodeId;
use wardkey_core::store::StoreError;

use super::additions::Additions;
use super::counts::Counts;
use crate::db::{Db, Workload};
use crate::locks;
use crate::tables::usage_journal;

const BATCHES_PER_READ: usize = 4;
/// A transaction takes no more batches once it has this many rows to write. The keys at its edge are
/// written again by the next one, so fewer would mean more work in all.
const ROWS_PER_TRANSACTION: usize = 8000;
/// How often a roll-up starts, if another keeps taking the same batches.
const ATTEMPTS: usize = 10;
/// A node that runs has rolled up its batches before they are this old.
const ABANDONED_AFTER_MILLIS: i64 = 60_000;

enum Progress {
    Done,
    /// Another roll-up has taken some of the batches, and the others are still in the journal.
    Overtaken,
}

pub(super) async fn of_node(db: &Db, node: NodeId) -> Result<(), StoreError> {
    for _ in 0..ATTEMPTS {
        if let Progress::Done = attempt(db, node).await? {
            return Ok(());
        }
    }
    Err(StoreError::message(
        "another process is rolling up this node's usage",
    ))
}

/// Rolls up what nodes have left in the journal, as in a crash.
pub(crate) async fn abandoned(db: &Db, now_millis: i64) -> Result<(), StoreError> {
    let nodes = usage_journal::nodes_with_batches_before(now_millis - ABANDONED_AFTER_MILLIS);
    for row in db.read(Workload::Other, nodes).await? {
        attempt(db, NodeId::from_i64(row.get("node_id")?)).await?;
    }
    Ok(())
}

async fn attempt(db: &Db, node: NodeId) -> Result<Progress, StoreError> {
    let rows = db
        .read(Workload::Usage, usage_journal::numbers(node))
        .await?;
    let numbers: Result<Vec<u64>, _> = rows.iter().map(|row| row.get("number")).collect();
    let numbers = numbers?;
    let mut reads = numbers.chunks(BATCHES_PER_READ).peekable();
    while reads.peek().is_some() {
        let mut counts = Counts::default();
        let mut taken: Vec<u64> = Vec::new();
        while counts.len() < ROWS_PER_TRANSACTION
            && let Some(numbers) = reads.next()
        {
            let read = usage_journal::read(node, numbers);
            for row in db.read(Workload::Usage, read).await? {
                match row.json("counts") {
                    Ok(more) => {
                        counts.add(more);
                        taken.push(row.get("number")?);
                    }
                    Err(error) => tracing::error!(
                        %error,
                        "a row of wardkey_usage_journal is damaged; its requests are not counted"
                    ),
                }
            }
        }
        if let Progress::Overtaken = commit(db, node, &taken, counts).await? {
            return Ok(Progress::Overtaken);
        }
    }
    Ok(Progress::Done)
}

/// Adds `counts`, and deletes the batches with these numbers, which they came from.
async fn commit(
    db: &Db,
    node: NodeId,
    numbers: &[u64],
    counts: Counts,
) -> Result<Progress, StoreError> {
    let writes = Additions::of_keys(counts).into_writes();
    let mut transaction = locks::begin_usage(db).await?;
    let deleted = transaction
        .run(usage_journal::delete(node, numbers))
        .await?;
    if deleted.len() < numbers.len() {
        return Ok(Progress::Overtaken);
    }
    writes.defer(&mut transaction);
    transaction.commit().await?;
    Ok(Progress::Done)
}
