//! Hands out blocks of quota, and takes back what was not spent.

use wardkey_core::store::{Block, Reservation, StoreError};
use wardkey_core::{Digest, KeyId, NodeId};

use crate::db::{Db, Sql};

/// Locks the key's row, and starts it afresh if its period has passed.
const OPEN: &str = "
    INSERT INTO wardkey_quotas (key_id, spent, round, reserved_at)
    SELECT id, 0, 0, ? FROM wardkey_keys WHERE id = ?
    ON CONFLICT (key_id) DO UPDATE
    SET spent = CASE WHEN wardkey_quotas.reserved_at < ? THEN 0 ELSE wardkey_quotas.spent END,
        round = wardkey_quotas.round + CASE WHEN wardkey_quotas.reserved_at < ? THEN 1 ELSE 0 END,
        reserved_at = {GREATEST}(wardkey_quotas.reserved_at, excluded.reserved_at)
    RETURNING spent, round";

// What a remote caller has borrowed is counted in the database, since it may give units back through
// another server. The counters share the table of the nodes' batch numbers, and are pruned with
// them. A counter below zero stands for zero.
const LEND: &str = "
    INSERT INTO wardkey_usage_batches (node_id, number, at) VALUES (?, ?, {NOW})
    ON CONFLICT (node_id) DO UPDATE
    SET number = {GREATEST}(wardkey_usage_batches.number, 0) + excluded.number, at = excluded.at";
const REPAY: &str = "
    UPDATE wardkey_usage_batches SET number = {GREATEST}(number, 0) - ? WHERE node_id = ?
    RETURNING number";

pub(crate) async fn reserve(db: &Db, asked: &Reservation) -> Result<Block, StoreError> {
    let (mut transaction, _) = db.begin(false, "{SHARE_USAGE}").await?;
    let start = asked.quota.period().start(asked.at);
    let rows = transaction
        .run(
            Sql::new(OPEN)
                .bind(asked.at)
                .bind(&asked.key)
                .bind(start)
                .bind(start),
        )
        .await?;
    let Some(row) = rows.first() else {
        return Ok(Block::new(asked.key.clone(), 0, 0));
    };
    let block = Block::new(
        asked.key.clone(),
        row.get("round")?,
        asked.grant(row.get("spent")?),
    );
    if block.units > 0 {
        let spend = Sql::new("UPDATE wardkey_quotas SET spent = spent + ? WHERE key_id = ?");
        transaction
            .run(spend.bind(block.units).bind(&block.key))
            .await?;
        if let Some(borrower) = asked.borrower {
            transaction
                .run(
                    Sql::new(LEND)
                        .bind(loan_id(borrower, &block))
                        .bind(block.units),
                )
                .await?;
        }
    }
    transaction.commit().await?;
    Ok(block)
}

pub(crate) async fn give_back(db: &Db, blocks: &[Block]) -> Result<(), StoreError> {
    // In one order on every node, so that two cannot deadlock.
    let mut blocks = blocks.to_vec();
    blocks.sort_unstable_by(|a, b| (&a.key, a.round).cmp(&(&b.key, b.round)));
    if blocks.iter().any(|block| block.borrower.is_some()) {
        limit_to_loans(db, &mut blocks).await?;
    }
    let (mut transaction, _) = db.begin(false, "{SHARE_USAGE}").await?;
    for block in blocks {
        let sql = Sql::new(
            "UPDATE wardkey_quotas SET spent = {GREATEST}(spent - ?, 0) WHERE key_id = \
             ? AND round = ?",
        );
        transaction
            .run(sql.bind(block.units).bind(&block.key).bind(block.round))
            .await?;
    }
    transaction.commit().await
}

/// Cuts each borrowed block down to what its borrower still owes, and takes it off that debt.
///
/// A reservation locks a quota and then a loan. This has a transaction of its own, so that nothing
/// locks the two the other way round.
async fn limit_to_loans(db: &Db, blocks: &mut [Block]) -> Result<(), StoreError> {
    let (mut transaction, _) = db.begin(false, "{SHARE_USAGE}").await?;
    for block in blocks {
        let Some(borrower) = block.borrower else {
            continue;
        };
        let offered = i64::try_from(block.units).unwrap_or(i64::MAX);
        let repay = Sql::new(REPAY).bind(offered).bind(loan_id(borrower, block));
        block.units = match transaction.run(repay).await?.first() {
            Some(row) => (offered + row.get::<i64>("number")?.min(0)).unsigned_abs(),
            None => 0,
        };
    }
    transaction.commit().await
}

/// The id of a borrower's counter for one key and round. It is negative, and no node's id is.
fn loan_id(borrower: NodeId, block: &Block) -> i64 {
    let digest = Digest::of(format!("{borrower} {} {}", block.key, block.round));
    i64::from_be_bytes(digest.as_bytes().first_chunk().copied().unwrap_or_default()) | i64::MIN
}

pub(crate) fn refill(key: &KeyId) -> Sql {
    Sql::new("UPDATE wardkey_quotas SET spent = 0, round = round + 1 WHERE key_id = ?").bind(key)
}
