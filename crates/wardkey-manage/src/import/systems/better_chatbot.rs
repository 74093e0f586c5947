//! better-chatbot's key table, in either of its layouts.

use super::layout::{Layout, Mapped};
use crate::import::draft::{Draft, Revoked};
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};

const MINUTE_MILLIS: u64 = 60_000;

pub(super) const LAYOUT: Layout = Layout {
    files: &["api_key", "api_keys"],
    columns: &[
        "key_hash",
        "id",
        "user_id",
        "key_prefix",
        "expires_at",
        "rate_limit",
        "revoked_at|is_active",
    ],
    users: USERS,
    prepare: |_, _| Ok(Box::new(better_chatbot)),
};

fn better_chatbot(row: &Row<'_>) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    if row.required("key_hash")?.starts_with('$') {
        let visible = row.required("key_prefix")?.trim_end_matches('*');
        let is_whole =
            |rest: &str| rest.len() == 4 && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if !visible.strip_prefix("bc_live_").is_some_and(is_whole) {
            return Err(row.problem("key_prefix", "it is not `bc_live_` and four characters"));
        }
        key.set_old_hash(
            row.old_hash("key_hash", "")?,
            visible.into(),
            "bc_live_",
            40..=72,
        );
    } else {
        key.set_sha256(row.digest("key_hash")?, "sk_live_", 72..=72);
        key.hint = row
            .text("key_prefix")
            .unwrap_or("sk_live_")
            .trim_end_matches('*')
            .into();
    }
    key.rotates_in_place = true;
    key.revoked = row.revocation("revoked_at")?.map(Revoked::At);
    if row.header.has("is_active") && !row.required_flag("is_active")? {
        key.revoked.get_or_insert(Revoked::Sometime);
    }
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    key.usage = row.number("usage_count|request_count")?.unwrap_or(0);
    let per_minute = row.number("rate_limit")?.unwrap_or(60);
    key.add_rate_limit(row, "rate_limit", per_minute, MINUTE_MILLIS)?;
    key.set_scopes(row.list("scopes")?.unwrap_or_default(), |_| false);
    key.read_metadata(row, "metadata")?;
    Ok(key.into())
}
