//! Announces that a quota is low or spent.
//!
//! A quota's row counts the blocks that nodes hold, and each holder says how much of its part is
//! unspent. The difference is never more than what is really spent, so no event is early. The row
//! is locked while it is judged, and notes each announcement, so a round has each event once.

use serde_json::json;
use wardkey_core::store::StoreError;
use wardkey_core::{KeyId, Level, Quota, Timestamp};

use crate::db::{Connection, Row};
use crate::tables::{announcements, quotas};

const LOW_PERCENT: u128 = 80;

/// Judges the quotas of `counters`, which `transaction` has locked.
pub(crate) async fn check_all(
    transaction: &mut Connection,
    counters: &[&KeyId],
    at: Timestamp,
) -> Result<(), StoreError> {
    for row in transaction.run(quotas::of_counters(counters)).await? {
        check(transaction, &row, at)?;
    }
    Ok(())
}

/// Judges the locked quota in `row`, which has the column `unspent`.
pub(crate) fn check(
    transaction: &mut Connection,
    row: &Row,
    at: Timestamp,
) -> Result<(), StoreError> {
    let Some(quota): Option<Quota> = row.json("last_quota")? else {
        return Ok(());
    };
    let counted = quotas::read_spent(row, Some(quota.period()))?.unwrap_or(0);
    let spent = counted.saturating_sub(row.get("unspent")?);
    let is_low = u128::from(spent) * 100 >= u128::from(quota.limit()) * LOW_PERCENT;
    let is_spent = spent >= quota.limit();
    let round: u64 = row.get("round")?;
    let announces_low = is_low && row.maybe("low_round")? != Some(round);
    let announces_spent = is_spent && row.maybe("spent_round")? != Some(round);
    if !announces_low && !announces_spent {
        return Ok(());
    }
    let counter: KeyId = row.parse("key_id")?;
    let detail = json!({
        "level": Level::of_counter(&counter),
        "quota": quota,
        "spent": spent,
        "resetsAt": quota.period().end(row.get("reserved_at")?),
    });
    if announces_low {
        transaction.defer(announcements::of_quota(&counter, "quota.low", at, &detail));
    }
    if announces_spent {
        transaction.defer(announcements::of_quota(
            &counter,
            "quota.spent",
            at,
            &detail,
        ));
    }
    transaction.defer(quotas::note_announced(&counter, is_spent));
    Ok(())
}
