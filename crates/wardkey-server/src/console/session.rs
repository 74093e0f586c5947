//! Sessions. The cookie is random, and the store has what it stands for. That is judged
//! again on every request, so a session ends with its credential, on every node.

use std::time::Duration;

use http::StatusCode;
use serde::{Deserialize, Serialize};
use wardkey_core::internal::{IdentityExt, ManagementLimits};
use wardkey_core::store::SessionRow;
use wardkey_core::{Authenticated, Code, Digest, Identity, Principal, Rejection, ScopeSet};
use wardkey_manage::Error;
use wardkey_manage::internal::ManagerExt;
use wardkey_verify::internal::{Billed, Billing, CandidateExt, VerifierExt};
use wardkey_verify::{Attempt, Candidate};

use super::browser::{BrowserRequest, SESSION_COOKIE};
use super::flash::{self, Flash};
use super::form_error::FormError;

const LIFETIME: Duration = Duration::from_secs(8 * 3600);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Credential {
    Key([u8; 32]),
    User {
        scopes: ScopeSet,
        verified_email: Option<String>,
        /// A verified email that can make no admin. It is kept apart, so that a node of an earlier
        /// release does not take it for one that can.
        #[serde(default)]
        non_admin_email: Option<String>,
        methods: Vec<String>,
    },
}

pub(super) fn to_sign_in(browser: &BrowserRequest, why: Flash) -> axum::response::Response {
    let mut response = browser.redirect("/sign-in");
    browser.set_cookie(&mut response, SESSION_COOKIE, None);
    // Whoever has just revoked the key they signed in with should see how that went.
    if browser.cookie(flash::COOKIE).is_none() {
        browser.set_cookie(&mut response, flash::COOKIE, Some(&flash::write(why, None)));
    }
    response
}

pub(super) async fn open(
    browser: &BrowserRequest,
    credential: &str,
    cookie: &str,
) -> Result<(), FormError> {
    let state = browser.state();
    let address = browser.state().callers().client_address(browser.request());
    let candidate = state
        .verifier()
        .identify(Attempt::new(credential).bearer(true).address(address))
        .await?;
    let digest = candidate.digest();
    let ends_at = candidate.ends_at();
    let candidate = candidate.billing(Billing::KeysOnly);
    let who = state.verifier().admit(candidate).await?.into_principal();
    drop(state.callers().caller_for(&who)?);
    let mut end = state.manager().now().saturating_add(LIFETIME);
    let credential = match digest {
        Some(digest) => Credential::Key(*digest.as_bytes()),
        None => {
            end = ends_at.map_or(end, |expiry| expiry.min(end));
            let email = who
                .email()
                .filter(|_| who.is_email_verified())
                .map(Into::into);
            let (verified_email, non_admin_email) =
                match who.management_limits().ignores_admin_emails {
                    true => (None, email),
                    false => (email, None),
                };
            Credential::User {
                scopes: who.scopes().clone(),
                verified_email,
                non_admin_email,
                methods: who.methods().to_vec(),
            }
        }
    };
    let row = SessionRow::new(
        Digest::of(cookie),
        who.owner().clone(),
        serde_json::json!(credential).to_string(),
        end,
    );
    state
        .manager()
        .store()?
        .insert_session(&row)
        .await
        .map_err(Error::from)?;
    Ok(())
}

/// Whose the session is, if it still stands. The request is charged to the limits of the session's
/// key, as one to the HTTP API is.
pub(super) async fn resume(
    browser: &BrowserRequest,
    cookie: &str,
) -> Result<Option<Principal>, FormError> {
    let state = browser.state();
    let address = browser.state().callers().client_address(browser.request());
    let row = state
        .manager()
        .store()?
        .session(&Digest::of(cookie))
        .await
        .map_err(Error::from)?;
    let Some(row) = row.filter(|row| state.manager().now() < row.expires_at) else {
        return Ok(None);
    };
    let resumed: Result<Candidate, Rejection> = match serde_json::from_str(&row.data) {
        Ok(Credential::Key(digest)) => {
            state
                .verifier()
                .resume_key(Digest::from_bytes(digest), address)
                .await
        }
        Ok(Credential::User {
            scopes,
            verified_email,
            non_admin_email,
            methods,
        }) => {
            let mut user = Identity::user(row.owner)
                .with_scopes(scopes)
                .with_methods(methods);
            if let Some(email) = verified_email.as_deref() {
                user = user.with_verified_email(email);
            } else if let Some(email) = non_admin_email.as_deref() {
                let limits = ManagementLimits {
                    ignores_admin_emails: true,
                    missing_method: None,
                };
                user = user
                    .with_verified_email(email)
                    .with_management_limits(limits);
            }
            state
                .verifier()
                .resume_user(Authenticated::new(user, row.expires_at), address)
                .await
        }
        Err(_) => Err(Code::InvalidKey.into()),
    };
    // Any form may be one that takes access away, which no limit may refuse.
    let billing = match browser.posted() {
        Some(_) => Billing::KeysOrNothing,
        None => Billing::KeysOnly,
    };
    match resumed.map(|candidate| candidate.billing(billing)) {
        Ok(candidate) => Ok(Some(
            state.verifier().admit(candidate).await?.into_principal(),
        )),
        Err(rejection) if rejection.status() == StatusCode::SERVICE_UNAVAILABLE => {
            Err(rejection.into())
        }
        Err(_) => Ok(None),
    }
}

pub(super) async fn close(browser: &BrowserRequest, cookie: &str) -> Result<(), Error> {
    let store = browser.state().manager().store()?;
    store.delete_session(&Digest::of(cookie)).await?;
    Ok(())
}
