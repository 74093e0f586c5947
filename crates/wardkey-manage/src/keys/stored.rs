//! The steps on a stored key that several actions share.

use serde_json::json;
use wardkey_core::store::{Change, KeyRow, KeySettings};
use wardkey_core::{KeyId, Quota};

use super::strictness::earlier;
use crate::edit::Edit;
use crate::{Error, input};

pub(super) async fn visible_key(edit: &mut Edit<'_>, id: &str) -> Result<KeyRow, Error> {
    let row = edit.tx.key(&input::parse_id("key", id)?).await?;
    row.filter(|row| edit.caller.sees(&row.owner))
        .ok_or_else(|| Error::not_found("key", id))
}

/// A key that has settings and secrets of its own to change.
pub(super) async fn undelegated_key(edit: &mut Edit<'_>, id: &str) -> Result<KeyRow, Error> {
    let row = visible_key(edit, id).await?;
    if row.delegated.is_some() {
        return Err(Error::conflict(
            "a delegated key can only be revoked; change its parent instead",
        ));
    }
    Ok(row)
}

/// Ends an edited key's children when the key ends, for good. The settings from before the edit
/// count too, because an import disables a key without touching its children.
pub(super) async fn end_children_with(
    edit: &mut Edit<'_>,
    before: &KeySettings,
    key: &KeyRow,
) -> Result<(), Error> {
    let after = &key.settings;
    if !before.enabled || !after.enabled {
        revoke_children(edit, &key.id).await?;
    } else if after.expires_at != before.expires_at
        && let Some(end) = earlier(before.expires_at, after.expires_at)
    {
        edit.tx.shorten_children(&key.id, end).await?;
    }
    Ok(())
}

/// Keeps what a key has spent when an edit changes its quota's period, and reads what counts as
/// spent under the new one.
pub(super) async fn carry_quota(
    edit: &mut Edit<'_>,
    before: &KeySettings,
    key: &mut KeyRow,
) -> Result<(), Error> {
    let old_period = before.quota.map(Quota::period);
    if old_period == key.settings.quota.map(Quota::period) {
        return Ok(());
    }
    if let Some(period) = old_period {
        edit.tx.carry_quota(&key.id, period).await?;
    }
    if let Some(stored) = edit.tx.key(&key.id).await? {
        key.quota_spent = stored.quota_spent;
    }
    Ok(())
}

/// Revokes a key and the keys below it. One log entry covers them all, since a node knows each
/// one's chain.
pub(super) async fn revoke(edit: &mut Edit<'_>, row: &mut KeyRow) -> Result<(), Error> {
    if row.revoked_at.is_none() {
        edit.only_takes_away();
        row.revoked_at = Some(edit.now);
        edit.tx.update_key(row).await?;
        revoke_children(edit, &row.id).await?;
        let delegated = row.delegated.as_ref();
        let detail = delegated.map(|delegated| json!({ "chain": delegated.chain }));
        record_change(edit, "key.revoke", row, detail);
    }
    Ok(())
}

async fn revoke_children(edit: &mut Edit<'_>, parent: &KeyId) -> Result<(), Error> {
    let only_orphans = false;
    Ok(edit
        .tx
        .revoke_children(parent, edit.now, only_orphans)
        .await?)
}

/// Revokes the children that were minted with a secret which `parent` does not have any more.
pub(super) async fn revoke_orphans(edit: &mut Edit<'_>, parent: &KeyId) -> Result<(), Error> {
    let only_orphans = true;
    Ok(edit
        .tx
        .revoke_children(parent, edit.now, only_orphans)
        .await?)
}

pub(super) fn record_change(
    edit: &mut Edit<'_>,
    action: &'static str,
    row: &mut KeyRow,
    detail: impl serde::Serialize,
) {
    row.updated_at = edit.now;
    edit.set_audit_row(action, Some(&row.owner), Some(row.id.as_str()), detail);
    edit.log_change(Change::Key(row.id.clone()));
}
