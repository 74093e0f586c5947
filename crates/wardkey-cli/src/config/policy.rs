//! `[policy]`: what owners may do for themselves.

use std::num::NonZeroU32;

use serde::Deserialize;
use wardkey::{Policy, RateLimit, Scope, ScopeSet};
use wardkey_manage::internal::is_operators_scope;

use super::scopes::check_scope;
use super::source::Source;
use super::value::{AnyDuration, OrOff, Parsed};
use super::warnings::Warnings;
use crate::input::Misuse;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PolicySection {
    max_active_keys: Option<OrOff<u32>>,
    max_lifetime: Option<OrOff<AnyDuration>>,
    rate_limit: Option<OrOff<RateLimit>>,
    scopes: ScopeSet,
    rotation_grace: Option<Parsed<AnyDuration>>,
    changes_per_minute: Option<OrOff<NonZeroU32>>,
    max_children: Option<u32>,
}

impl PolicySection {
    pub(super) fn check(&self, source: &Source) -> Result<(), Misuse> {
        let refuse = |message: String| source.error_in(&["policy", "scopes"], message);
        for scope in self.scopes.iter() {
            if is_operators_scope(scope) {
                return Err(refuse(format!(
                    "`{scope}` cannot be offered to every owner"
                )));
            }
            check_scope(scope).map_err(refuse)?;
        }
        Ok(())
    }

    pub(super) fn warn(&self, warnings: &mut Warnings<'_>) {
        warnings.add_if_comma(&["policy", "scopes"], self.scopes.iter().map(Scope::as_str));
    }

    pub(super) fn build(&self) -> Policy {
        let mut policy = Policy::default();
        policy.scopes = self.scopes.clone();
        if let Some(OrOff(keys)) = self.max_active_keys {
            policy.max_active_keys = keys;
        }
        if let Some(OrOff(lifetime)) = self.max_lifetime {
            policy.max_lifetime = lifetime.map(|AnyDuration(lifetime)| lifetime);
        }
        if let Some(OrOff(limit)) = self.rate_limit {
            policy.rate_limit = limit;
        }
        if let Some(Parsed(AnyDuration(grace))) = self.rotation_grace {
            policy.rotation_grace = grace;
        }
        if let Some(OrOff(changes)) = self.changes_per_minute {
            policy.changes_per_minute = changes.map(NonZeroU32::get);
        }
        if let Some(children) = self.max_children {
            policy.max_children = children;
        }
        policy
    }
}
