//! Credentials that are not stored keys: an [`Authenticator`] says who presented one, and the cache
//! says whether that owner is suspended.

use std::net::IpAddr;
use std::sync::Arc;

use wardkey_core::{Authenticated, Authenticator, Digest, OwnerId, Presented, Rejection};

use crate::attempt::{Attempt, Candidate, RequestOptions};
use crate::entry::CachedKey;
use crate::lanes::Lane;
use crate::loader::Lookup;
use crate::telemetry::Cause;
use crate::verdict::Verdict;
use crate::verifier::Parts;

const MAX_TOKEN_LEN: usize = 16 * 1024;
/// Bounds an authenticator that has no timeout of its own.
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);

/// Where the cache keeps an owner's standing. The bits are inverted so that no credential hashes
/// to it.
pub(crate) fn owner_digest(owner: &OwnerId) -> Digest {
    Digest::from_bytes(Digest::of(owner.as_str()).as_bytes().map(|byte| !byte))
}

impl Parts {
    /// The verdict of the first authenticator that recognises the credential, if one does.
    pub(crate) fn authenticate(
        self: &Arc<Self>,
        attempt: &Attempt<'_>,
    ) -> Option<Verdict<Candidate>> {
        let (terms, is_bearer) = (attempt.terms, attempt.terms.is_bearer);
        if self.authenticators.is_empty()
            || terms.agents_only
            || attempt.credential.len() > MAX_TOKEN_LEN
        {
            return None;
        }
        let presented = Presented::new(
            str::from_utf8(attempt.credential).ok()?,
            is_bearer,
            self.time.wall(),
        );
        let chosen: Arc<dyn Authenticator> = self
            .authenticators
            .iter()
            .find(|it| it.recognises(&presented))?
            .clone();
        let (this, text, address) = (
            Arc::clone(self),
            presented.text.to_owned(),
            attempt.find_address(),
        );
        Some(Verdict::later(async move {
            let presented = Presented::new(&text, is_bearer, this.time.wall());
            let answer = tokio::time::timeout(TIMEOUT, chosen.authenticate(&presented)).await;
            match answer.unwrap_or_else(|_| Err(wardkey_core::Code::Unavailable.into())) {
                Ok(found) => this.vouch(found, terms, address).await,
                Err(refusal) => {
                    let counted =
                        this.fail(Cause::new(refusal.code(), "authenticator"), None, || {
                            address
                        });
                    Err(if counted.code() == refusal.code() {
                        refusal
                    } else {
                        counted
                    })
                }
            }
        }))
    }

    /// Makes a candidate of a caller who is authenticated, unless they are suspended.
    pub(crate) async fn vouch(
        self: &Arc<Self>,
        found: Authenticated,
        terms: RequestOptions,
        address: Option<IpAddr>,
    ) -> Result<Candidate, Rejection> {
        let owner = found.identity.owner();
        match self
            .fetch(
                owner_digest(owner),
                Lookup::Owner(owner.clone()),
                Lane::Known,
            )
            .await
        {
            Ok(standing) => self.check(
                Arc::new(CachedKey::on_behalf(&standing, found)),
                terms,
                || address,
            ),
            Err(cause) => Err(self.fail(cause, None, || address)),
        }
    }
}
