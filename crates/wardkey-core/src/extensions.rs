//! Finds a request's caller in its extensions, and explains it if no Layer has looked for one.

use http::Extensions;

use crate::{Code, Principal, Rejection};

/// In the extensions of a request that the Layer has let through without a credential.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct Anonymous;

/// The request's caller. `user` names what needs one, such as `RequireScope`, for the log.
///
/// # Errors
///
/// `missing_credentials` if there is none. Unless the request is [`Anonymous`], that is a mistake in
/// the application, and is logged as an error.
pub fn principal_in<'a>(
    extensions: &'a Extensions,
    user: &str,
) -> Result<&'a Principal, Rejection> {
    extensions.get().ok_or_else(|| {
        if extensions.get::<Anonymous>().is_none() {
            tracing::error!(
                "{user} found no caller. Did you forget `wardkey.layer()` outside it? With axum, \
                 add that layer after the routes that it guards"
            );
        }
        Code::MissingCredentials.into()
    })
}
