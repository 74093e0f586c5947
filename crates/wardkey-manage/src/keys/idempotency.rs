//! Makes a creation or a rotation safe to repeat.
//!
//! No secret is stored, so a repeat cannot give the first answer again. It gives a new secret in
//! place of the first, which may never have arrived, and changes nothing else.

use std::time::Duration;

use serde_json::{Value, json};
use wardkey_core::store::{IdempotentCall, SecretRow};
use wardkey_core::{Digest, Secret};

use super::{IssuedKey, Key, rotate, stored};
use crate::edit::Edit;
use crate::{Caller, Changed, Error};

const KEPT_FOR: Duration = Duration::from_secs(86_400);
const MAX_LEN: usize = 255;
const FIELD: &str = "Idempotency-Key";

/// One caller's idempotency key, and what they ask for with it.
pub(super) struct Call {
    id: Digest,
    request: Digest,
}

impl Call {
    /// `None` if there is no idempotency key, or it is empty.
    pub(super) fn new(
        idempotency_key: Option<&str>,
        caller: &Caller,
        request: impl FnOnce() -> Value,
    ) -> Result<Option<Self>, Error> {
        let Some(key) = idempotency_key.filter(|key| !key.is_empty()) else {
            return Ok(None);
        };
        if key.len() > MAX_LEN {
            return Err(Error::invalid(
                FIELD,
                "an idempotency key has at most 255 bytes",
            ));
        }
        Ok(Some(Self {
            id: Digest::of(json!([caller.actor(), caller.owner_id(), key]).to_string()),
            request: Digest::of(request().to_string()),
        }))
    }

    /// The same caller's call with the same idempotency key, within the last day.
    pub(super) async fn earlier(
        &self,
        edit: &mut Edit<'_>,
    ) -> Result<Option<IdempotentCall>, Error> {
        let stored = edit.tx.idempotent_call(&self.id).await?;
        match stored.filter(|call| edit.now.since(call.at) < KEPT_FOR) {
            Some(call) if call.request != self.request => {
                let message = "this idempotency key was used for another request";
                Err(Error::conflict(message).in_field(FIELD))
            }
            earlier => Ok(earlier),
        }
    }

    pub(super) async fn record(
        &self,
        edit: &mut Edit<'_>,
        issued: &IssuedKey,
    ) -> Result<(), Error> {
        let secret = issued.secret().digest();
        let call =
            IdempotentCall::new(self.id, self.request, issued.id().clone(), secret, edit.now);
        Ok(edit.tx.put_idempotent_call(&call).await?)
    }
}

/// Replaces the secret that `earlier` gave. Nodes may have cached it, so `edit` must be a change.
pub(super) async fn repeat(
    mut edit: Edit<'_>,
    mut earlier: IdempotentCall,
) -> Result<Changed<IssuedKey>, Error> {
    let mut row = rotate::rotatable_key(&mut edit, earlier.key.as_str(), Duration::ZERO).await?;
    let given = edit.tx.find(&earlier.secret).await?;
    if given.is_none_or(|record| record.secret_ends_at.is_some()) {
        let message = "the key has been rotated since this request was first made";
        return Err(Error::conflict(message).in_field(FIELD));
    }
    edit.count_toward_change_limit().await?;
    let secret = Secret::generate(&row.prefix)?;
    let secret_row = SecretRow::new(secret.digest(), row.id.clone(), edit.now);
    edit.tx.replace_secret(&earlier.secret, &secret_row).await?;
    stored::revoke_orphans(&mut edit, &row.id).await?;
    row.hint = secret.hint().to_owned();
    edit.tx.update_key(&row).await?;
    earlier.secret = secret.digest();
    edit.tx.put_idempotent_call(&earlier).await?;
    stored::record_change(&mut edit, "key.replace_secret", &mut row, ());
    let issued = IssuedKey::new(Key::from_row(row, edit.now), secret);
    edit.commit_and_confirm(issued).await
}
