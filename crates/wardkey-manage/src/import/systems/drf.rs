//! The key table of djangorestframework-api-key.

use super::layout::{Layout, Mapped};
use crate::import::draft::{Draft, Revoked};
use crate::import::row::{Row, RowResult};

pub(super) const LAYOUT: Layout = Layout {
    files: &["rest_framework_api_key_apikey", "apikey"],
    columns: &["hashed_key", "prefix", "revoked", "expiry_date"],
    users: &[],
    prepare: |_, _| Ok(Box::new(drf)),
};

fn drf(row: &Row<'_>) -> RowResult<Mapped> {
    // Its `id` holds a hash, so the prefix stands for it.
    let mut key = Draft::new(row, "prefix", "owner")?;
    let prefix = row.required("prefix")?;
    if prefix.len() != 8 || !prefix.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(row.problem("prefix", "it is not eight letters and digits"));
    }
    key.set_old_hash(
        row.old_hash("hashed_key", "")?,
        format!("{prefix}."),
        "",
        41..=41,
    );
    key.mark = Some(prefix.into());
    key.settings.expires_at = row.expiry("expiry_date")?;
    key.revoked = row.required_flag("revoked")?.then_some(Revoked::Sometime);
    Ok(key.into())
}
