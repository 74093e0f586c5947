//! What is spent of each key's quota, and each holder's part of that.

use wardkey_core::store::{Block, Holding, Reservation};
use wardkey_core::{Clock, KeyId, NodeId, SystemClock, Timestamp};

use crate::db::{Query, Statement};

/// Locks the quota, and starts a new round if it was last used before the present period.
pub(crate) fn lock_for(reservation: &Reservation) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_quotas AS q (key_id, spent, round, reserved_at)
         SELECT id, 0, 0, $2 FROM wardkey_keys WHERE id = $1
         ON CONFLICT (key_id) DO UPDATE
         SET spent = CASE WHEN q.reserved_at < $3 THEN 0 ELSE q.spent END,
             round = q.round + CASE WHEN q.reserved_at < $3 THEN 1 ELSE 0 END,
             reserved_at = CASE WHEN q.reserved_at < $2 THEN $2 ELSE q.reserved_at END",
    );
    let period_start = reservation.quota.period().start(reservation.at);
    SQL.bind(&reservation.key)
        .bind(reservation.at)
        .bind(period_start)
}

/// Selects the quota, with the `sequence` of the holder's last call.
pub(crate) fn of_key(key: &KeyId, holder: Option<u64>) -> Query {
    const SQL: Statement = Statement::Portable(
        "SELECT q.*, (SELECT sequence FROM wardkey_quota_holdings
                      WHERE key_id = $1 AND holder = $2) AS sequence
         FROM wardkey_quotas q WHERE key_id = $1",
    );
    SQL.bind(key).bind(holder)
}

/// Corrects what is spent by the difference between `holding` and the holder's stored count.
pub(crate) fn settle(key: &KeyId, holding: Holding) -> [Query; 3] {
    // A failover may have lost the quota's row, or the start of the holder's round. The bound keeps
    // a remote caller from making the round overflow.
    const LOCK: Statement = Statement::Portable(
        "INSERT INTO wardkey_quotas AS q (key_id, spent, round, reserved_at)
         SELECT id, 0, CASE WHEN $3 < 1000 THEN $3 ELSE 0 END, $6 FROM wardkey_keys WHERE id = $1
         ON CONFLICT (key_id) DO UPDATE
         SET round = CASE WHEN $3 BETWEEN q.round AND q.round + 1000 THEN $3 ELSE q.round END",
    );
    macro_rules! correct {
        ($greatest:literal) => {
            concat!(
                "UPDATE wardkey_quotas AS q SET spent = ",
                $greatest,
                "(0, spent + CASE WHEN round = $3 THEN $4 ELSE 0 END - coalesce(
                     (SELECT units FROM wardkey_quota_holdings h
                      WHERE h.key_id = $1 AND h.holder = $2 AND h.round = q.round), 0))
                 WHERE key_id = $1 AND NOT EXISTS (
                     SELECT 1 FROM wardkey_quota_holdings h
                     WHERE h.key_id = $1 AND h.holder = $2 AND h.sequence >= $5)"
            )
        };
    }
    const CORRECT: Statement = Statement::PerDialect {
        sqlite: correct!("max"),
        postgres: correct!("greatest"),
    };
    const STORE: Statement = Statement::Portable(
        "INSERT INTO wardkey_quota_holdings AS h (key_id, holder, round, units, sequence, at)
         SELECT key_id, $2, round, CASE WHEN round = $3 THEN $4 ELSE 0 END, $5, $6
         FROM wardkey_quotas WHERE key_id = $1
         ON CONFLICT (key_id, holder) DO UPDATE
         SET round = excluded.round, units = excluded.units, sequence = excluded.sequence,
             at = excluded.at
         WHERE h.sequence < excluded.sequence",
    );
    [LOCK, CORRECT, STORE].map(|statement| {
        statement
            .bind(key)
            .bind(holding.holder)
            .bind(holding.round)
            .bind(holding.units)
            .bind(holding.sequence)
            .bind(now())
    })
}

pub(crate) fn spend(block: &Block) -> Query {
    const SQL: Statement =
        Statement::Portable("UPDATE wardkey_quotas SET spent = spent + $1 WHERE key_id = $2");
    SQL.bind(block.units).bind(&block.key)
}

/// Adds a block to its holder's count.
pub(crate) fn hand_to(holder: u64, block: &Block) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_quota_holdings AS h (key_id, holder, round, units, sequence, at)
         VALUES ($1, $2, $3, $4, 0, $5)
         ON CONFLICT (key_id, holder) DO UPDATE
         SET units = $4 + CASE WHEN h.round = $3 THEN h.units ELSE 0 END, round = $3, at = $5",
    );
    SQL.bind(&block.key)
        .bind(holder)
        .bind(block.round)
        .bind(block.units)
        .bind(now())
}

/// Takes back a block that comes with no holding.
pub(crate) fn take_back(block: &Block) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_quotas SET spent = CASE WHEN spent > $1 THEN spent - $1 ELSE 0 END
         WHERE key_id = $2 AND round = $3",
    );
    SQL.bind(block.units).bind(&block.key).bind(block.round)
}

/// Takes back as much of such a block as this remote caller has been handed.
pub(crate) fn take_back_from(borrower: NodeId, block: &Block) -> [Query; 3] {
    const SQL: [&str; 3] = [
        "UPDATE wardkey_quotas SET spent = spent WHERE key_id = $1",
        "UPDATE wardkey_quotas SET spent = spent - coalesce(
             (SELECT CASE WHEN units < $4 THEN units ELSE $4 END FROM wardkey_quota_holdings
              WHERE key_id = $1 AND holder = $2 AND round = $3), 0)
         WHERE key_id = $1 AND round = $3",
        "UPDATE wardkey_quota_holdings SET units = CASE WHEN units > $4 THEN units - $4 ELSE 0 END
         WHERE key_id = $1 AND holder = $2 AND round = $3",
    ];
    SQL.map(|text| {
        let statement = Statement::Portable(text).bind(&block.key);
        statement
            .bind(borrower.as_i64())
            .bind(block.round)
            .bind(block.units)
    })
}

pub(crate) fn refill(key: &KeyId) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_quotas SET spent = 0, round = round + 1 WHERE key_id = $1",
    );
    SQL.bind(key)
}

/// The time on a holder's row, by which it is pruned. Hours of error would do no harm.
fn now() -> Timestamp {
    SystemClock::default().now()
}
