//! Hands out blocks of quota, and takes back what was not spent.
//!
//! What a remote caller has borrowed is counted in the database, since it may give units back
//! through another server. These loans share the table of the nodes' batch numbers, and are pruned
//! with them. A loan below zero stands for zero.

use wardkey_core::store::{Block, Reservation, StoreError};
use wardkey_core::{Digest, KeyId, NodeId};

use crate::db::{Db, Query, Statement};
use crate::locks;

/// Locks the quota of key `$1` at time `$2`, and starts it afresh if it was last used before `$3`,
/// the start of the period.
const LOCK_QUOTA: Statement = Statement::PerDialect {
    sqlite: "
        INSERT INTO wardkey_quotas AS q (key_id, spent, round, reserved_at)
        SELECT id, 0, 0, $2 FROM wardkey_keys WHERE id = $1
        ON CONFLICT (key_id) DO UPDATE
        SET spent = CASE WHEN q.reserved_at < $3 THEN 0 ELSE q.spent END,
            round = q.round + CASE WHEN q.reserved_at < $3 THEN 1 ELSE 0 END,
            reserved_at = max(q.reserved_at, excluded.reserved_at)
        RETURNING spent, round",
    postgres: "
        INSERT INTO wardkey_quotas AS q (key_id, spent, round, reserved_at)
        SELECT id, 0, 0, $2 FROM wardkey_keys WHERE id = $1
        ON CONFLICT (key_id) DO UPDATE
        SET spent = CASE WHEN q.reserved_at < $3 THEN 0 ELSE q.spent END,
            round = q.round + CASE WHEN q.reserved_at < $3 THEN 1 ELSE 0 END,
            reserved_at = greatest(q.reserved_at, excluded.reserved_at)
        RETURNING spent, round",
};

const SPEND: Statement =
    Statement::Portable("UPDATE wardkey_quotas SET spent = spent + $1 WHERE key_id = $2");

const GIVE_BACK: Statement = Statement::PerDialect {
    sqlite: "
        UPDATE wardkey_quotas SET spent = max(spent - $1, 0) WHERE key_id = $2 AND round = $3",
    postgres: "
        UPDATE wardkey_quotas SET spent = greatest(spent - $1, 0) WHERE key_id = $2 AND round = $3",
};

const REFILL: Statement =
    Statement::Portable("UPDATE wardkey_quotas SET spent = 0, round = round + 1 WHERE key_id = $1");

const LEND: Statement = Statement::PerDialect {
    sqlite: "
        INSERT INTO wardkey_usage_batches (node_id, number, at)
        VALUES ($1, $2, CAST(unixepoch('subsec') * 1000 AS BIGINT))
        ON CONFLICT (node_id) DO UPDATE
        SET number = max(wardkey_usage_batches.number, 0) + excluded.number, at = excluded.at",
    postgres: "
        INSERT INTO wardkey_usage_batches (node_id, number, at)
        VALUES ($1, $2, CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT))
        ON CONFLICT (node_id) DO UPDATE
        SET number = greatest(wardkey_usage_batches.number, 0) + excluded.number, at = excluded.at",
};

const REPAY: Statement = Statement::PerDialect {
    sqlite: "
        UPDATE wardkey_usage_batches SET number = max(number, 0) - $1 WHERE node_id = $2
        RETURNING number",
    postgres: "
        UPDATE wardkey_usage_batches SET number = greatest(number, 0) - $1 WHERE node_id = $2
        RETURNING number",
};

pub(crate) async fn reserve(db: &Db, reservation: &Reservation) -> Result<Block, StoreError> {
    let key = &reservation.key;
    let period_start = reservation.quota.period().start(reservation.at);
    let mut transaction = locks::begin_usage(db).await?;
    let lock = LOCK_QUOTA.bind(key).bind(reservation.at).bind(period_start);
    let rows = transaction.run(lock).await?;
    let Some(row) = rows.first() else {
        return Ok(Block::new(key.clone(), 0, 0));
    };
    let units = reservation.grant(row.get("spent")?);
    let block = Block::new(key.clone(), row.get("round")?, units);
    if units > 0 {
        transaction.run(SPEND.bind(units).bind(key)).await?;
        if let Some(borrower) = reservation.borrower {
            let lend = LEND.bind(loan_id(borrower, &block)).bind(units);
            transaction.run(lend).await?;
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
    let mut transaction = locks::begin_usage(db).await?;
    for Block {
        units, key, round, ..
    } in &blocks
    {
        transaction
            .run(GIVE_BACK.bind(*units).bind(key).bind(*round))
            .await?;
    }
    transaction.commit().await
}

pub(crate) fn refill(key: &KeyId) -> Query {
    REFILL.bind(key)
}

/// Cuts each borrowed block down to what its borrower still owes, and takes it off that debt.
///
/// A reservation locks a quota and then a loan. This has a transaction of its own, so that nothing
/// locks the two the other way round.
async fn limit_to_loans(db: &Db, blocks: &mut [Block]) -> Result<(), StoreError> {
    let mut transaction = locks::begin_usage(db).await?;
    for block in blocks {
        let Some(borrower) = block.borrower else {
            continue;
        };
        let offered = i64::try_from(block.units).unwrap_or(i64::MAX);
        let repay = REPAY.bind(offered).bind(loan_id(borrower, block));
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
