//! The verifier's authenticators, and the rules that hold between several issuers.

use std::sync::Arc;

use wardkey_core::internal::{IdentityExt, IssuerSettings, ManagementLimits, check_prefixes};
use wardkey_core::{Authenticated, Authenticator, Code, Presented};

use crate::cause::Cause;
use crate::settings::BuildError;

#[derive(Clone, Default)]
pub(super) struct Authenticators(Vec<Arc<dyn Authenticator>>);

impl Authenticators {
    /// An issuer that could yield an earlier one's owners, or that repeats its name, is left out
    /// with an error in the log. Failing would stop programs in which it was never asked anyway.
    pub(super) fn new(added: Vec<Arc<dyn Authenticator>>) -> Result<Self, BuildError> {
        let mut usable = Self(Vec::new());
        for authenticator in added {
            if let Some(new) = settings_of(&*authenticator) {
                if let Some(cause) = usable.issuers().find_map(|earlier| conflict(earlier, new)) {
                    let issuer = authenticator.issuer();
                    tracing::error!(issuer, "this `Jwt` is not used: {cause}");
                    continue;
                }
                for earlier in usable.issuers() {
                    check_prefixes(&earlier.owner_prefix, &new.owner_prefix).map_err(|rule| {
                        BuildError::Setting {
                            name: "owner_prefix",
                            rule,
                        }
                    })?;
                }
            }
            usable.0.push(authenticator);
        }
        Ok(usable)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Arc<dyn Authenticator>> {
        self.0.iter()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn issuers(&self) -> impl Iterator<Item = &IssuerSettings> {
        self.iter()
            .filter_map(|authenticator| settings_of(&**authenticator))
    }

    /// The first authenticator that recognises the credential. If that is one of several issuers,
    /// the one that the token names takes its place.
    pub(super) fn choose(&self, presented: &Presented<'_>) -> Option<&Arc<dyn Authenticator>> {
        let first = self
            .iter()
            .find(|candidate| candidate.recognises(presented))?;
        if first.as_token_issuer().is_none() || !self.has_several_issuers() {
            return Some(first);
        }
        let named = self.iter().find(|candidate| {
            let issuer = candidate.as_token_issuer();
            issuer.is_some_and(|issuer| issuer.is_named_in(presented.text))
        });
        named.or(Some(first))
    }

    /// Applies to an issuer's user what follows from there being other issuers.
    pub(super) fn keep_apart(
        &self,
        issuer: &IssuerSettings,
        mut user: Authenticated,
    ) -> Result<Authenticated, Cause> {
        let owner = user.identity.owner().as_str();
        let is_anothers = |other: &IssuerSettings| {
            !other.owner_prefix.is_empty() && owner.starts_with(&other.owner_prefix)
        };
        if issuer.owner_prefix.is_empty() && self.issuers().any(is_anothers) {
            return Err(Cause::new(Code::InvalidToken, "another_issuers_prefix"));
        }
        if issuer.admins.is_none() && self.has_several_issuers() {
            let limits = ManagementLimits {
                ignores_admin_emails: true,
                ..user.identity.management_limits()
            };
            user.identity = user.identity.with_management_limits(limits);
        }
        Ok(user)
    }

    fn has_several_issuers(&self) -> bool {
        self.issuers().nth(1).is_some()
    }
}

fn settings_of(authenticator: &dyn Authenticator) -> Option<&IssuerSettings> {
    Some(authenticator.as_token_issuer()?.settings())
}

fn conflict(earlier: &IssuerSettings, new: &IssuerSettings) -> Option<&'static str> {
    if new.names.iter().any(|name| earlier.names.contains(name)) {
        Some("an earlier one has the same issuer; add its audience to that one")
    } else if earlier.owner_prefix.is_empty() && new.owner_prefix.is_empty() {
        Some("it needs an `owner_prefix`, or its users could be another issuer's")
    } else {
        None
    }
}
