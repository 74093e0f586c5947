//! Ending a key by its secret.

use wardkey_core::{Digest, Standing};

use super::{Key, stored};
use crate::context::Context;
use crate::edit::Edit;
use crate::{Changed, Error};

const MAX_SECRET_LEN: usize = 1024;

pub(super) async fn revoke_secret(
    context: &Context,
    secret: &str,
) -> Result<Option<Changed<Key>>, Error> {
    let store = context.store()?;
    let secret = secret.trim();
    let digest = Digest::of(secret);
    // Read first, so that a guess never takes the lock that every change needs.
    if !(1..=MAX_SECRET_LEN).contains(&secret.len())
        || (store.find(&digest).await?.is_none() && !store.upgrade(secret).await?)
    {
        return Ok(None);
    }
    let mut edit = Edit::begin(context).await?;
    let Some(record) = edit.tx.find(&digest).await? else {
        return Ok(None);
    };
    let Some(mut row) = edit.tx.key(&record.id).await? else {
        return Ok(None);
    };
    if record.secret_ends_at.is_some()
        && row.delegated.is_none()
        && record.standing != Standing::Revoked
    {
        edit.tx.delete_secret(&digest).await?;
        stored::revoke_orphans(&mut edit, &row.id).await?;
        stored::record_change(&mut edit, "key.end_secret", &mut row, ());
        row.previous_secret_ends_at = None;
    } else {
        stored::revoke(&mut edit, &mut row).await?;
    }
    let is_visible = edit.caller.sees(&row.owner);
    let key = Key::from_row(row, edit.now);
    let changed = edit.commit_and_confirm(key).await?;
    Ok(is_visible.then_some(changed))
}
