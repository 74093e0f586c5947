//! The headers that tell an upstream who the caller is.

use http::{HeaderMap, HeaderName, HeaderValue};
use wardkey_core::Identity;

const OWNER: HeaderName = HeaderName::from_static("x-wardkey-owner");
const KEY_ID: HeaderName = HeaderName::from_static("x-wardkey-key-id");
const AGENT_ID: HeaderName = HeaderName::from_static("x-wardkey-agent-id");
const SCOPES: HeaderName = HeaderName::from_static("x-wardkey-scopes");

/// Sets all four identity headers, also when empty: a proxy that copies them then overwrites what
/// the client sent.
pub(super) fn write_identity(who: &Identity, headers: &mut HeaderMap) {
    // None of these types can hold a control character.
    let value = |text: Option<&str>| {
        text.and_then(|text| HeaderValue::from_bytes(text.as_bytes()).ok())
            .unwrap_or(HeaderValue::from_static(""))
    };
    headers.insert(OWNER, value(Some(who.owner().as_str())));
    headers.insert(KEY_ID, value(who.key_id().map(|id| id.as_str())));
    headers.insert(AGENT_ID, value(who.agent_id().map(|id| id.as_str())));
    let scopes: Vec<&str> = who.scopes().iter().map(|scope| scope.as_str()).collect();
    headers.insert(SCOPES, value(Some(&scopes.join(" "))));
}

/// Sets all four identity headers to nothing, for a request that passes without a caller.
pub(super) fn write_no_identity(headers: &mut HeaderMap) {
    for name in [OWNER, KEY_ID, AGENT_ID, SCOPES] {
        headers.insert(name, HeaderValue::from_static(""));
    }
}

/// Whether an upstream could take the header with this canonical name for an identity header.
pub(super) fn is_identity_header(canonical_name: &str) -> bool {
    canonical_name.starts_with("x-wardkey-")
}
