//! Hands out blocks of quota, and takes back what was not spent.

use wardkey_core::KeyId;
use wardkey_core::store::{Block, Reservation, StoreError};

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

pub(crate) async fn reserve(db: &Db, asked: &Reservation) -> Result<Block, StoreError> {
    let (mut transaction, _) = db.begin(false, "{SHARE_USAGE}").await?;
    let start = asked.quota.period().start(asked.at);
    let rows = transaction
        .run(Sql::new(OPEN).bind(asked.at).bind(&asked.key).bind(start).bind(start))
        .await?;
    let Some(row) = rows.first() else { return Ok(Block::new(asked.key.clone(), 0, 0)) };
    let block = Block::new(asked.key.clone(), row.get("round")?, asked.grant(row.get("spent")?));
    if block.units > 0 {
        let spend = Sql::new("UPDATE wardkey_quotas SET spent = spent + ? WHERE key_id = ?");
        transaction.run(spend.bind(block.units).bind(&block.key)).await?;
    }
    transaction.commit().await?;
    Ok(block)
}

pub(crate) async fn give_back(db: &Db, blocks: &[Block]) -> Result<(), StoreError> {
    // In one order on every node, so that two cannot deadlock.
    let mut blocks: Vec<&Block> = blocks.iter().collect();
    blocks.sort_unstable_by_key(|block| &block.key);
    let (mut transaction, _) = db.begin(false, "{SHARE_USAGE}").await?;
    for block in blocks {
        let sql = Sql::new(
            "UPDATE wardkey_quotas SET spent = {GREATEST}(spent - ?, 0) WHERE key_id = \
             ? AND round = ?",
        );
        transaction.run(sql.bind(block.units).bind(&block.key).bind(block.round)).await?;
    }
    transaction.commit().await
}

pub(crate) fn refill(key: &KeyId) -> Sql {
    Sql::new("UPDATE wardkey_quotas SET spent = 0, round = round + 1 WHERE key_id = ?").bind(key)
}
