//! Better Auth's `apikey` table, in either of its layouts.

use std::collections::BTreeMap;

use wardkey_core::QuotaPeriod;

use super::layout::{Layout, Mapped};
use crate::import::draft::{ANY_LENGTH, Draft, Refill};
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult, digest};

const DAY_MILLIS: u64 = 86_400_000;

pub(super) const LAYOUT: Layout = Layout {
    files: &["apikey", "apikeys"],
    columns: &[
        "key",
        "id",
        "reference_id|user_id",
        "enabled",
        "expires_at",
        "remaining",
        "rate_limit_enabled",
        "rate_limit_max",
        "rate_limit_time_window",
    ],
    users: USERS,
    prepare: |_, _| Ok(Box::new(better_auth)),
};

fn better_auth(row: &Row<'_>) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "reference_id|user_id")?;
    read_secret(row, &mut key)?;
    key.hint = row.text("start").unwrap_or_default().into();
    key.settings.enabled = row.flag("enabled")?.unwrap_or(true);
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_request")?;
    read_rate_limit(row, &mut key)?;
    read_credits(row, &mut key)?;
    key.set_scopes(permissions(row)?, |_| false);
    key.read_metadata(row, "metadata")?;
    Ok(key.into())
}

fn read_secret(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    let stored = row.required("key")?;
    // With hashing off the column has the key itself, which `start` is the start of.
    let is_plain = match row.text("start") {
        Some(start) => stored.starts_with(start),
        None => stored.len() >= 64,
    };
    if is_plain {
        return key.read_plain_key(row, "key");
    }
    if stored.len() != 43 || digest(stored).is_none() {
        return Err(row.problem(
            "key",
            "it is neither a SHA-256 in base64url nor the key itself",
        ));
    }
    let prefix = row.text("prefix").unwrap_or_default();
    key.set_sha256(row.digest("key")?, prefix, ANY_LENGTH);
    Ok(())
}

fn read_rate_limit(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    let limit = row.number("rate_limit_max")?;
    let window_millis = row.number("rate_limit_time_window")?;
    let is_enabled = row.flag("rate_limit_enabled")?.unwrap_or(true);
    if is_enabled && let (Some(limit), Some(window_millis)) = (limit, window_millis) {
        key.add_rate_limit(row, "rate_limit_time_window", limit, window_millis)?;
    }
    Ok(())
}

fn read_credits(row: &Row<'_>, key: &mut Draft) -> RowResult<()> {
    let amount = row.number("refill_amount")?;
    let interval_millis = row.number("refill_interval")?;
    let mut refill = None;
    if let (Some(amount), Some(interval_millis)) = (amount, interval_millis) {
        match period_of(interval_millis) {
            Some(period) => refill = Some(Refill { amount, period }),
            None => key.warnings.push(
                "the refill is neither daily nor monthly, so the credits that remain are a total",
            ),
        }
    }
    key.read_credits(row, "remaining", refill)
}

fn period_of(interval_millis: u64) -> Option<QuotaPeriod> {
    if interval_millis == DAY_MILLIS {
        Some(QuotaPeriod::Day)
    } else if (28..=31).contains(&(interval_millis / DAY_MILLIS)) {
        Some(QuotaPeriod::Month)
    } else {
        None
    }
}

/// The row's permissions, each as `resource:action`.
fn permissions(row: &Row<'_>) -> RowResult<Vec<String>> {
    let Some(json) = row.json("permissions")? else {
        return Ok(Vec::new());
    };
    let by_resource: BTreeMap<String, Vec<String>> = serde_json::from_value(json)
        .map_err(|_| row.problem("permissions", r#"it is not like {"files":["read"]}"#))?;
    let mut scopes = Vec::new();
    for (resource, actions) in by_resource {
        for action in actions {
            scopes.push(format!("{resource}:{action}"));
        }
    }
    Ok(scopes)
}
