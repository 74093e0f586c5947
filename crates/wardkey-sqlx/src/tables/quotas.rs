//! What is spent of each quota, and each holder's part of that.
//!
//! `spent` is of the present round. The rounds that have ended are added up in `month_carried` and
//! `total_carried`, so that changing a quota's period and back refills nothing. For a key, that
//! starts with the edit. An edit to a plan touches no owner's row, so for owners and agents the
//! month is always added up, and the total from the first use of a total quota.

use std::time::Duration;

use wardkey_core::store::{Block, Holding, StoreError};
use wardkey_core::{
    Clock, KeyId, Level, NodeId, OwnerId, Quota, QuotaPeriod, SystemClock, Timestamp,
};

use crate::db::{Query, Row, Statement, json};

/// The most that counts as spent. It is above any quota, exact in JSON, and safe to add up.
const MAX_SPENT: u64 = 9_000_000_000_000_000;

/// A holder who has been silent for this long has crashed, and its block is as good as spent.
const SILENT_HOLDER: Duration = Duration::from_secs(3600);

/// The column `unspent` of the quota `q`, from the holders that were heard after `$since`.
macro_rules! unspent_column {
    ($since:literal) => {
        concat!(
            "(SELECT CAST(coalesce(sum(h.unspent), 0) AS BIGINT) FROM wardkey_quota_holdings h
              WHERE h.key_id = q.key_id AND h.round = q.round AND h.at > ",
            $since,
            ") AS unspent"
        )
    };
}

/// The statement that the macro `$sql` writes for a counter's table. `$sql` gets the table's name,
/// and the end of a `SELECT` that has one row unless `$1` is a key that is gone.
macro_rules! in_table_of {
    ($counter:expr, $sql:ident) => {
        if Level::of_counter($counter) == Level::Key {
            Statement::Portable($sql!("wardkey_quotas", "FROM wardkey_keys WHERE id = $1"))
        } else {
            Statement::Portable($sql!("wardkey_level_quotas", "WHERE TRUE"))
        }
    };
}

/// Locks the quota, and starts a new round if it was last used before the period that holds `at`.
pub(crate) fn lock(counter: &KeyId, quota: Quota, at: Timestamp) -> Query {
    macro_rules! sql {
        ($table:literal, $if_present:literal) => {
            concat!(
                "INSERT INTO ",
                $table,
                " AS q (key_id, spent, round, reserved_at, month_carried, total_carried, last_quota)
                 SELECT $1, 0, 0, $2, $5, $6, $8 ",
                $if_present,
                " ON CONFLICT (key_id) DO UPDATE
                 SET spent = CASE WHEN q.reserved_at < $3 THEN 0 ELSE q.spent END,
                     round = q.round + CASE WHEN q.reserved_at < $3 THEN 1 ELSE 0 END,
                     total_carried = coalesce(
                         CASE WHEN q.reserved_at < $3 AND q.total_carried < $7
                              THEN q.total_carried + q.spent ELSE q.total_carried END, $6),
                     month_carried = coalesce(
                         CASE WHEN q.reserved_at < $4 THEN NULL
                              WHEN q.reserved_at < $3 THEN q.month_carried + q.spent
                              ELSE q.month_carried END, $5),
                     last_quota = $8,
                     reserved_at = CASE WHEN q.reserved_at < $2 THEN $2 ELSE q.reserved_at END"
            )
        };
    }
    let carries_month = Level::of_counter(counter) != Level::Key;
    let carries_total = carries_month && quota.period() == QuotaPeriod::Total;
    in_table_of!(counter, sql)
        .bind(counter)
        .bind(at)
        .bind(quota.period().start(at))
        .bind(QuotaPeriod::Month.start(at))
        .bind(carries_month.then_some(0_i64))
        .bind(carries_total.then_some(0_i64))
        .bind(MAX_SPENT)
        .bind(json(&quota))
}

/// Keeps an owner's id with their quota, for its events.
pub(crate) fn name_owner(owner: &OwnerId) -> Query {
    const SQL: Statement = Statement::Portable(
        "UPDATE wardkey_level_quotas SET owner_id = $2 WHERE key_id = $1 AND owner_id IS NULL",
    );
    SQL.bind(&Level::Owner.counter(owner)).bind(owner)
}

/// Notes that this round has been announced as low, and with `is_spent` as spent too.
pub(crate) fn note_announced(counter: &KeyId, is_spent: bool) -> Query {
    macro_rules! sql {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " SET low_round = round, spent_round = CASE WHEN $2 THEN round ELSE spent_round END
                 WHERE key_id = $1"
            )
        };
    }
    in_table_of!(counter, sql).bind(counter).bind(is_spent)
}

/// Selects the quota, with what is `unspent` and the `sequence` of the holder's last call.
pub(crate) fn of_counter(counter: &KeyId, holder: Option<u64>) -> Query {
    macro_rules! sql {
        ($table:literal, $_:literal) => {
            concat!(
                "SELECT q.*, (SELECT sequence FROM wardkey_quota_holdings
                              WHERE key_id = $1 AND holder = $2) AS sequence, ",
                unspent_column!("$3"),
                " FROM ",
                $table,
                " q WHERE key_id = $1"
            )
        };
    }
    in_table_of!(counter, sql)
        .bind(counter)
        .bind(holder)
        .bind(now().saturating_sub(SILENT_HOLDER))
}

/// Selects the quotas of these counters in no order, with what is `unspent`. One that was never
/// used has no row.
pub(crate) fn of_counters(counters: &[&KeyId]) -> Query {
    macro_rules! select_from {
        ($table:literal, $is_asked:literal) => {
            concat!(
                "SELECT key_id, spent, round, reserved_at, month_carried, total_carried,
                     last_quota, low_round, spent_round, ",
                unspent_column!("$2"),
                " FROM ",
                $table,
                " q WHERE ",
                $is_asked
            )
        };
    }
    macro_rules! select_where {
        ($is_asked:literal) => {
            concat!(
                select_from!("wardkey_quotas", $is_asked),
                " UNION ALL ",
                select_from!("wardkey_level_quotas", $is_asked)
            )
        };
    }
    const SQL: Statement = Statement::PerDialect {
        sqlite: select_where!("key_id IN (SELECT value FROM json_each($1))"),
        postgres: select_where!(
            "key_id = ANY (ARRAY(SELECT json_array_elements_text(CAST($1 AS json))))"
        ),
    };
    SQL.bind(json(&counters))
        .bind(now().saturating_sub(SILENT_HOLDER))
}

/// Corrects what is spent by the difference between `holding` and the holder's stored count.
pub(crate) fn settle(counter: &KeyId, holding: Holding) -> [Query; 4] {
    // A failover may have lost the quota's row, or the start of the holder's round. The bound keeps
    // a remote caller from making the round overflow.
    macro_rules! lock {
        ($table:literal, $if_present:literal) => {
            concat!(
                "INSERT INTO ",
                $table,
                " AS q (key_id, spent, round, reserved_at)
                 SELECT $1, 0, CASE WHEN $3 < 1000 THEN $3 ELSE 0 END, $6 ",
                $if_present,
                " ON CONFLICT (key_id) DO UPDATE
                 SET round = CASE WHEN $3 BETWEEN q.round AND q.round + 1000 THEN $3 ELSE q.round END"
            )
        };
    }
    macro_rules! correct {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " AS q SET spent = spent + CASE WHEN round = $3 THEN $4 ELSE 0 END - coalesce(
                     (SELECT units FROM wardkey_quota_holdings h
                      WHERE h.key_id = $1 AND h.holder = $2 AND h.round = q.round), 0)
                 WHERE key_id = $1 AND NOT EXISTS (
                     SELECT 1 FROM wardkey_quota_holdings h
                     WHERE h.key_id = $1 AND h.holder = $2 AND h.sequence >= $5)"
            )
        };
    }
    macro_rules! clamp {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " SET spent = CASE WHEN spent < 0 THEN 0 ELSE $7 END
                 WHERE key_id = $1 AND spent NOT BETWEEN 0 AND $7"
            )
        };
    }
    macro_rules! store {
        ($table:literal, $_:literal) => {
            concat!(
                "INSERT INTO wardkey_quota_holdings AS h
                     (key_id, holder, round, units, unspent, sequence, at)
                 SELECT key_id, $2, round, CASE WHEN round = $3 THEN $4 ELSE 0 END,
                     CASE WHEN round = $3 THEN $8 ELSE 0 END, $5, $6 FROM ",
                $table,
                " WHERE key_id = $1
                 ON CONFLICT (key_id, holder) DO UPDATE
                 SET round = excluded.round, units = excluded.units, unspent = excluded.unspent,
                     sequence = excluded.sequence, at = excluded.at
                 WHERE h.sequence < excluded.sequence"
            )
        };
    }
    let statements = [
        in_table_of!(counter, lock),
        in_table_of!(counter, correct),
        in_table_of!(counter, clamp),
        in_table_of!(counter, store),
    ];
    statements.map(|statement| {
        statement
            .bind(counter)
            .bind(holding.holder)
            .bind(holding.round)
            .bind(holding.units.min(MAX_SPENT))
            .bind(holding.sequence)
            .bind(now())
            .bind(MAX_SPENT)
            .bind(holding.unspent.min(holding.units).min(MAX_SPENT))
    })
}

pub(crate) fn spend(counter: &KeyId, units: u64) -> Query {
    macro_rules! sql {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " SET spent = CASE WHEN spent + $2 < $3 THEN spent + $2 ELSE $3 END WHERE key_id = $1"
            )
        };
    }
    in_table_of!(counter, sql)
        .bind(counter)
        .bind(units.min(MAX_SPENT))
        .bind(MAX_SPENT)
}

/// Adds a block to its holder's count.
pub(crate) fn hand_to(holder: u64, block: &Block) -> Query {
    const SQL: Statement = Statement::Portable(
        "INSERT INTO wardkey_quota_holdings AS h (key_id, holder, round, units, unspent, sequence, at)
         VALUES ($1, $2, $3, $4, $6, 0, $5)
         ON CONFLICT (key_id, holder) DO UPDATE
         SET units = $4 + CASE WHEN h.round = $3 THEN h.units ELSE 0 END,
             unspent = $6 + CASE WHEN h.round = $3 THEN h.unspent ELSE 0 END, round = $3, at = $5",
    );
    SQL.bind(&block.key)
        .bind(holder)
        .bind(block.round)
        .bind(block.units)
        .bind(now())
        // A node of 0.1.0 sends no holding, and so would never say that it has spent the block.
        .bind(block.holding.map_or(0, |_| block.units))
}

/// Takes back a block that comes with no holding.
pub(crate) fn take_back(block: &Block) -> Query {
    macro_rules! sql {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " SET spent = CASE WHEN spent > $2 THEN spent - $2 ELSE 0 END
                 WHERE key_id = $1 AND round = $3"
            )
        };
    }
    in_table_of!(&block.key, sql)
        .bind(&block.key)
        .bind(block.units)
        .bind(block.round)
}

/// Takes back as much of such a block as this remote caller has been handed. Only nodes of 0.1.0
/// send one, so it is always a key's.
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

pub(crate) fn refill(counter: &KeyId) -> Query {
    macro_rules! sql {
        ($table:literal, $_:literal) => {
            concat!(
                "UPDATE ",
                $table,
                " SET spent = 0, round = round + 1, month_carried = NULL, total_carried = NULL
                 WHERE key_id = $1"
            )
        };
    }
    in_table_of!(counter, sql).bind(counter)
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
pub(crate) fn now() -> Timestamp {
    SystemClock::default().now()
}
