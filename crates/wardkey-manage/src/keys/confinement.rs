//! A key passes on `wardkey:` scopes only within its own expiry and networks. Otherwise a key for
//! one hour and one address could make a copy of itself that works for ever and from anywhere.
//!
//! This binds every caller that is a key, also one with `wardkey:admin`.

use wardkey_core::store::KeySettings;
use wardkey_core::{Network, Scope, Timestamp};

use super::strictness::is_later;
use crate::Error;
use crate::edit::Edit;

/// The expiry and networks of the key that is managing. The default confines nothing.
#[derive(Default)]
pub(super) struct Confinement {
    pub(super) expires_at: Option<Timestamp>,
    pub(super) allowed_ips: Option<Vec<Network>>,
}

impl Confinement {
    pub(super) fn of(caller: KeySettings) -> Self {
        Self {
            expires_at: caller.expires_at,
            allowed_ips: caller.allowed_ips,
        }
    }

    /// Refuses to hand out a secret for `key`, if it has a `wardkey:` scope and wider limits.
    pub(super) fn check(&self, key: &KeySettings) -> Result<(), Error> {
        let Some(scope) = reserved_scopes(key).next() else {
            return Ok(());
        };
        if let Some(end) = self.expires_at
            && is_later(key.expires_at, Some(end))
        {
            let message = format!(
                "your key expires at {end}, so a key that it gives `{scope}` must end by then"
            );
            return Err(Error::forbidden(message).in_field("expiresAt"));
        }
        if !Network::all_within(key.allowed_ips.as_deref(), self.allowed_ips.as_deref()) {
            let message =
                format!("a key that yours gives `{scope}` must stay within your key's networks");
            return Err(Error::forbidden(message).in_field("allowedIps"));
        }
        Ok(())
    }

    /// Checks an edit that lets a `wardkey:` scope be used where or when it could not be before.
    /// Other edits pass, so a limited key can still rename or tighten an unlimited one.
    pub(super) fn check_edit(
        &self,
        before: &KeySettings,
        after: &KeySettings,
    ) -> Result<(), Error> {
        let widens = reserved_scopes(after).any(|scope| !before.scopes.covers(scope))
            || (after.enabled && !before.enabled)
            || is_later(after.expires_at, before.expires_at)
            || !Network::all_within(after.allowed_ips.as_deref(), before.allowed_ips.as_deref());
        if widens { self.check(after) } else { Ok(()) }
    }
}

pub(super) fn reserved_scopes(key: &KeySettings) -> impl Iterator<Item = &Scope> {
    key.scopes.iter().filter(|scope| scope.is_reserved())
}

/// The limits of the key that is managing, as they are stored now.
pub(super) async fn of_caller(edit: &mut Edit<'_>) -> Result<Confinement, Error> {
    let Some(id) = edit.caller.key_id() else {
        return Ok(Confinement::default());
    };
    let stored = edit.tx.key(id).await?;
    Ok(stored
        .map(|key| Confinement::of(key.settings))
        .unwrap_or_default())
}
