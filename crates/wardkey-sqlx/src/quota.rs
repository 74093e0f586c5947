//! Hands out blocks of quota, and takes back what was not spent.
//!
//! Each transaction locks a quota's row before a holder's, and several quotas in the order of their
//! keys, so that two cannot deadlock.

use std::collections::HashMap;

use wardkey_core::store::{Block, Reservation, StoreError};
use wardkey_core::{Digest, KeyId, Level, OwnerId, Quota, QuotaPeriod, Timestamp};

use crate::db::{Connection, Db, Row, Workload};
use crate::tables::{charges, limits, quotas};
use crate::{locks, thresholds};

pub(crate) async fn reserve(db: &Db, reservation: &Reservation) -> Result<Block, StoreError> {
    let mut transaction = locks::begin_usage(db).await?;
    let mut reservation = reservation.clone();
    if reservation.borrower.is_some() {
        use_stored_quota(&mut transaction, &mut reservation).await?;
    }
    let Reservation { key, holding, .. } = &reservation;
    transaction.defer(quotas::lock(key, reservation.quota, reservation.at));
    // A remote caller could name any owner.
    if let Some(owner) = &reservation.owner
        && Level::Owner.counter(owner) == *key
    {
        transaction.defer(quotas::name_owner(owner));
    }
    if let Some(holding) = holding {
        transaction.defer_all(quotas::settle(key, *holding));
    }
    let holder = holding.map(|holding| holding.holder);
    let rows = transaction.run(quotas::of_counter(key, holder)).await?;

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
    thresholds::check(&mut transaction, row, reservation.at)?;
    block.round = row.get("round")?;
    let spent = quotas::read_spent(row, Some(reservation.quota.period()))?;
    block.units = reservation.grant(spent.unwrap_or(0));
    if block.units > 0 {
        transaction.defer(quotas::spend(key, block.units));
        let borrower = reservation.borrower.map(|id| id.as_i64().cast_unsigned());
        if let Some(holder) = holder.or(borrower) {
            transaction.defer(quotas::hand_to(holder, &block));
        }
    }
    transaction.commit().await?;
    Ok(block)
}

/// Replaces the quota that a remote caller names for an owner or an agent, whom the server cannot
/// tell from their counter. A shorter period would start the count afresh.
async fn use_stored_quota(
    transaction: &mut Connection,
    reservation: &mut Reservation,
) -> Result<(), StoreError> {
    let level = Level::of_counter(&reservation.key);
    if level == Level::Key {
        return Ok(());
    }
    let rows = transaction
        .run(limits::of_counter(&reservation.key))
        .await?;
    reservation.quota = match limits::read_quota(Row::only(&rows)?, level)? {
        Some(quota) => quota,
        // The quota has just been removed, and the caller has yet to hear of it.
        None => Quota::new(reservation.quota.limit(), QuotaPeriod::Total)?,
    };
    Ok(())
}

/// Counts `units` as spent of each quota and returns true, unless a charge with this id was made
/// already.
pub(crate) async fn charge(
    transaction: &mut Connection,
    id: &Digest,
    owner: &OwnerId,
    quotas: &[(KeyId, Quota)],
    units: u64,
    at: Timestamp,
) -> Result<bool, StoreError> {
    let mut in_order: Vec<&(KeyId, Quota)> = quotas.iter().collect();
    in_order.sort_by_key(|(counter, _)| counter);
    let is_first = !transaction.run(charges::claim(id)).await?.is_empty();
    if is_first {
        for (counter, quota) in in_order {
            transaction.defer(quotas::lock(counter, *quota, at));
            transaction.defer(quotas::spend(counter, units));
            if Level::of_counter(counter) == Level::Owner {
                transaction.defer(quotas::name_owner(owner));
            }
        }
        let counters: Vec<&KeyId> = quotas.iter().map(|(counter, _)| counter).collect();
        thresholds::check_all(transaction, &counters, at).await?;
    }
    Ok(is_first)
}

/// What is spent of each quota in the period that holds `at`.
pub(crate) async fn spent(
    db: &Db,
    quotas: &[(KeyId, Quota)],
    at: Timestamp,
) -> Result<Vec<Block>, StoreError> {
    let counters: Vec<&KeyId> = quotas.iter().map(|(counter, _)| counter).collect();
    let mut rows: HashMap<KeyId, Row> = HashMap::new();
    for row in db
        .read(Workload::Other, quotas::of_counters(&counters))
        .await?
    {
        rows.insert(row.parse("key_id")?, row);
    }
    let read = |(counter, quota): &(KeyId, Quota)| {
        let mut spent = Block::new(counter.clone(), 0, 0);
        if let Some(row) = rows.get(counter) {
            spent.round = row.get("round")?;
            if row.get::<Timestamp>("reserved_at")? >= quota.period().start(at) {
                spent.units = quotas::read_spent(row, Some(quota.period()))?.unwrap_or(0);
            }
        }
        Ok(spent)
    };
    quotas.iter().map(read).collect()
}

pub(crate) async fn give_back(db: &Db, blocks: &[Block]) -> Result<(), StoreError> {
    let mut blocks: Vec<&Block> = blocks.iter().collect();
    blocks.sort_by_key(|block| &block.key);
    let mut transaction = locks::begin_usage(db).await?;
    for block in &blocks {
        match (block.holding, block.borrower) {
            (Some(holding), _) => transaction.defer_all(quotas::settle(&block.key, holding)),
            (None, Some(borrower)) => {
                transaction.defer_all(quotas::take_back_from(borrower, block))
            }
            (None, None) => transaction.defer(quotas::take_back(block)),
        }
    }
    // Only a holding is sure to have locked its quota.
    blocks.retain(|block| block.holding.is_some());
    let counters: Vec<&KeyId> = blocks.iter().map(|block| &block.key).collect();
    thresholds::check_all(&mut transaction, &counters, quotas::now()).await?;
    transaction.commit().await
}
