//! The header that warns a client that its key is about to stop working.

use http::{HeaderMap, HeaderName, HeaderValue};
use wardkey_core::Timestamp;

const EXPIRES_AT: HeaderName = HeaderName::from_static("x-wardkey-key-expires-at");

/// Writes when the request's key ends, if there is such a time.
pub fn write_expiry(ends_at: Option<Timestamp>, headers: &mut HeaderMap) {
    if let Some(value) = ends_at.and_then(|end| HeaderValue::try_from(end.to_string()).ok()) {
        headers.insert(EXPIRES_AT, value);
    }
}
