//! Hands out blocks of quota, and takes back what was not spent.
//!
//! Each transaction locks a quota's row before a holder's, and several quotas in the order of their
//! keys, so that two cannot deadlock.

use wardkey_core::store::{Block, Reservation, StoreError};

use crate::db::Db;
use crate::locks;
use crate::tables::quotas;

pub(crate) async fn reserve(db: &Db, reservation: &Reservation) -> Result<Block, StoreError> {
    let Reservation { key, holding, .. } = reservation;
    let mut transaction = locks::begin_usage(db).await?;
    transaction.defer(quotas::lock_for(reservation));
    if let Some(holding) = holding {
        transaction.defer_all(quotas::settle(key, *holding));
    }
    let holder = holding.map(|holding| holding.holder);
    let rows = transaction.run(quotas::of_key(key, holder)).await?;

    let mut block = Block::new(key.clone(), 0, 0);
    block.holding = *holding;
    let Some(row) = rows.first() else {
        return Ok(block);
    };
    if row.maybe("sequence")? > holding.map(|holding| holding.sequence) {
        return Err(StoreError::message(
            "a later call has overtaken this reservation",
        ));
    }
    block.round = row.get("round")?;
    let spent = quotas::read_spent(row, Some(reservation.quota.period()))?;
    block.units = reservation.grant(spent.unwrap_or(0));
    if block.units > 0 {
        transaction.defer(quotas::spend(&block));
        let borrower = reservation.borrower.map(|id| id.as_i64().cast_unsigned());
        if let Some(holder) = holder.or(borrower) {
            transaction.defer(quotas::hand_to(holder, &block));
        }
    }
    transaction.commit().await?;
    Ok(block)
}

pub(crate) async fn give_back(db: &Db, blocks: &[Block]) -> Result<(), StoreError> {
    let mut blocks: Vec<&Block> = blocks.iter().collect();
    blocks.sort_by_key(|block| &block.key);
    let mut transaction = locks::begin_usage(db).await?;
    for block in blocks {
        match (block.holding, block.borrower) {
            (Some(holding), _) => transaction.defer_all(quotas::settle(&block.key, holding)),
            (None, Some(borrower)) => {
                transaction.defer_all(quotas::take_back_from(borrower, block))
            }
            (None, None) => transaction.defer(quotas::take_back(block)),
        }
    }
    transaction.commit().await
}
