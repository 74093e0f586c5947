//! Relay's `api_keys` table.

use super::layout::{Layout, Mapped};
use crate::import::draft::{Draft, Revoked};
use crate::import::export::USERS;
use crate::import::row::{Row, RowResult};

pub(super) const LAYOUT: Layout = Layout {
    files: &["api_keys"],
    columns: &["key_hash", "id", "user_id", "revoked_at", "expires_at"],
    users: USERS,
    prepare: |_, _| Ok(Box::new(relay)),
};

fn relay(row: &Row<'_>) -> RowResult<Mapped> {
    let mut key = Draft::new(row, "id", "user_id")?;
    key.set_sha256(row.digest("key_hash")?, "rlk_", 68..=68);
    key.hint = row.text("key_prefix").unwrap_or_default().into();
    if let Some(tenant) = row.id("tenant_id")? {
        key.origin.insert("tenantId".into(), tenant.into());
    }
    key.settings.expires_at = row.expiry("expires_at")?;
    key.last_used_at = row.time("last_used_at")?;
    key.revoked = row.revocation("revoked_at")?.map(Revoked::At);
    Ok(key.into())
}
