//! What is spent of each key's quota, and each holder's part of that.
//!
//! `spent` is of the present round. Once a monthly or total quota has been edited to another
//! period, the rounds that end meanwhile are added up in `month_carried` or `total_carried`.

use wardkey_core::store::{Block, Holding, Reservation, StoreError};
use wardkey_core::{Clock, KeyId, NodeId, QuotaPeriod, SystemClock, Timestamp};

use crate::db::{Query, Row, Statement};

/// Locks the quota, and starts a new round if it was last used before the present period.
pub(crate) fn lock_for(reservation: &Reservation) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_quotas AS q (key_id, spent, round, reserved_at)
         SELECT id, 0, 0, $2 FROM wardkey_keys WHERE id = $1
         ON CONFLICT (key_id) DO UPDATE
         SET spent = CASE WHEN q.reserved_at < $3 THEN 0 ELSE q.spent END,
             round = q.round + CASE WHEN q.reserved_at < $3 THEN 1 ELSE 0 END,
             total_carried = q.total_carried + CASE WHEN q.reserved_at < $3 THEN q.spent ELSE 0 END,
             month_carried = CASE WHEN q.reserved_at < $4 THEN NULL
                                  WHEN q.reserved_at < $3 THEN q.month_carried + q.spent
                                  ELSE q.month_carried END,
             reserved_at = CASE WHEN q.reserved_at < $2 THEN $2 ELSE q.reserved_at END",
    );
    let period_start = reservation.quota.period().start(reservation.at);
    SQL.bind(&reservation.key)
        .bind(reservation.at)
        .bind(period_start)
        .bind(QuotaPeriod::Month.start(reservation.at))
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
        "UPDATE wardkey_quotas
         SET spent = 0, round = round + 1, month_carried = NULL, total_carried = NULL
         WHERE key_id = $1",
    );
    SQL.bind(key)
}

/// Starts to add up the rounds of a key whose quota no longer has this period.
pub(crate) fn carry(key: &KeyId, period: QuotaPeriod) -> Option<Query> {
    let text = match period {
        QuotaPeriod::Month => {
            "UPDATE wardkey_quotas SET month_carried = coalesce(month_carried, 0) WHERE key_id = $1"
        }
        QuotaPeriod::Total => {
            "UPDATE wardkey_quotas SET total_carried = coalesce(total_carried, 0) WHERE key_id = $1"
        }
        _ => return None,
    };
    Some(Statement::Portable(text).bind(key))
}

/// What counts as spent under a quota of this period. `None` if the row has no quota's columns.
pub(crate) fn read_spent(
    row: &Row,
    period: Option<QuotaPeriod>,
) -> Result<Option<u64>, StoreError> {
    let carried: Option<u64> = match period {
        Some(QuotaPeriod::Month) => row.maybe("month_carried")?,
        Some(QuotaPeriod::Total) => row.maybe("total_carried")?,
        _ => None,
    };
    let spent: Option<u64> = row.maybe("spent")?;
    Ok(spent.map(|spent| spent.saturating_add(carried.unwrap_or(0))))
}

/// The time on a holder's row, by which it is pruned. Hours of error would do no harm.
fn now() -> Timestamp {
    SystemClock::default().now()
}
