//! Header names as upstreams read them.

use std::borrow::Cow;

use http::HeaderName;

/// The name with `-` for every character that is not a letter or a digit.
///
/// CGI, WSGI and PHP turn `X-Tenant`, `X_Tenant` and `X.Tenant` into one variable, so a check on a
/// header must cover every name with the same canonical form.
#[inline]
pub fn canonical_name(name: &HeaderName) -> Cow<'_, str> {
    let name = name.as_str();
    if name
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    {
        return Cow::Borrowed(name);
    }
    Cow::Owned(name.replace(|c: char| !c.is_ascii_alphanumeric(), "-"))
}
