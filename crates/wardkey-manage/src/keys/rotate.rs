//! Gives a key a new secret.

use std::time::Duration;

use serde_json::json;
use wardkey_core::Secret;
use wardkey_core::store::{KeyRow, KeyStatus, SecretRow};

use super::{IssuedKey, Key, confinement, rules, stored};
use crate::Error;
use crate::edit::Edit;

/// Adds a secret, and lets the one before it work for `grace`.
pub(super) async fn rotate(
    edit: &mut Edit<'_>,
    id: &str,
    grace: Duration,
) -> Result<IssuedKey, Error> {
    let mut row = rotatable_key(edit, id, grace).await?;
    edit.count_toward_change_limit().await?;
    let secret = Secret::generate(&row.prefix)?;
    row.hint = secret.hint().to_owned();
    row.previous_secret_ends_at = (!grace.is_zero()).then(|| edit.now.saturating_add(grace));
    let secret_row = SecretRow::new(secret.digest(), row.id.clone(), edit.now);
    edit.tx
        .rotate_secret(&secret_row, row.previous_secret_ends_at)
        .await?;
    stored::revoke_orphans(edit, &row.id).await?;
    if let Some(end) = row.previous_secret_ends_at {
        edit.tx.shorten_children(&row.id, end).await?;
    }
    edit.tx.update_key(&row).await?;
    stored::record_change(
        edit,
        "key.rotate",
        &mut row,
        json!({ "graceSeconds": grace.as_secs() }),
    );
    Ok(IssuedKey::new(Key::from_row(row, edit.now), secret))
}

/// The key with this id, if the caller may be handed a new secret for it.
pub(super) async fn rotatable_key(
    edit: &mut Edit<'_>,
    id: &str,
    grace: Duration,
) -> Result<KeyRow, Error> {
    let row = stored::undelegated_key(edit, id).await?;
    rules::check_rotation(edit, &row, grace).await?;
    confinement::of_caller(edit).await?.check(&row.settings)?;
    if let status @ (KeyStatus::Revoked | KeyStatus::Expired) = row.status(edit.now) {
        return Err(Error::conflict(format!(
            "the key is {status}, so it cannot be rotated"
        )));
    }
    Ok(row)
}
