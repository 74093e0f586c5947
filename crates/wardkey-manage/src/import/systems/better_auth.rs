//! Better Auth's `apikey` table, in either of its layouts.

use std::collections::BTreeMap;

use wardkey_core::QuotaPeriod;

use super::layout::{Layout, Mapped};
use crate::import::draft::{ANY_LENGTH, Draft};
use crate::import::export::USERS;
use crate::import::row::{Read, Row, digest};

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

fn better_auth(row: &Row<'_>) -> Read<Mapped> {
    let (mut key, stored) = (
        Draft::new(row, "id", "reference_id|user_id")?,
        row.needed("key")?,
    );
    // With hashing off the column has the key itself, which `start` is the start of.
    let is_plain = row
        .text("start")
        .map_or(stored.len() >= 64, |start| stored.starts_with(start));
    match digest(stored).filter(|_| stored.len() == 43 && !is_plain) {
        Some(_) => key.sha256(
            row.digest("key")?,
            row.text("prefix").unwrap_or_default(),
            ANY_LENGTH,
        ),
        None if is_plain => key.plain(row, "key")?,
        None => {
            return Err(row.problem(
                "key",
                "it is neither a SHA-256 in base64url nor the key itself",
            ));
        }
    }
    key.hint = row.text("start").unwrap_or_default().into();
    key.settings.enabled = row.flag("enabled")?.unwrap_or(true);
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_request")?;
    let limit = row
        .number("rate_limit_max")?
        .zip(row.number("rate_limit_time_window")?);
    if let (Some((limit, millis)), true) = (limit, row.flag("rate_limit_enabled")?.unwrap_or(true))
    {
        key.limit(row, "rate_limit_time_window", limit, millis)?;
    }
    let refill = match row
        .number("refill_amount")?
        .zip(row.number("refill_interval")?)
    {
        Some((amount, DAY_MILLIS)) => Some((amount, QuotaPeriod::Day)),
        Some((amount, millis)) if (28..=31).contains(&(millis / DAY_MILLIS)) => {
            Some((amount, QuotaPeriod::Month))
        }
        other => {
            key.warnings.extend(other.map(|_| {
                "the refill is neither daily nor monthly, so the credits that remain are a \
             total"
            }));
            None
        }
    };
    key.credits(row, "remaining", refill)?;
    let permissions = row
        .json("permissions")?
        .map(serde_json::from_value::<BTreeMap<String, Vec<String>>>)
        .transpose();
    let permissions = permissions
        .map_err(|_| row.problem("permissions", r#"it is not like {"files":["read"]}"#))?;
    let pairs = permissions
        .iter()
        .flatten()
        .flat_map(|(resource, actions)| {
            actions
                .iter()
                .map(move |action| format!("{resource}:{action}"))
        });
    key.scopes(pairs, |_| false);
    key.metadata(row, "metadata")?;
    Ok(key.into())
}
