//! Tells an access token or an ID token from the other JWTs that an issuer signs with the same key,
//! and often for the same audience.

use serde_json::Value;
use wardkey_core::Metadata;

/// The registered `typ` values of JWTs that are not made to be presented to an API.
const OTHER_TYPES: [&str; 9] = [
    "client-authentication+jwt",
    "dpop+jwt",
    "entity-statement+jwt",
    "kb+jwt",
    "logout+jwt",
    "oauth-authz-req+jwt",
    "oauth-id-jag+jwt",
    "secevent+jwt",
    "token-introspection+jwt",
];
/// Keycloak says what a token is in a claim, also named `typ`.
const OTHER_KEYCLOAK_TYPES: [&str; 3] = ["Logout", "Offline", "Refresh"];

pub(crate) fn is_for_another_purpose(header_type: Option<&str>, claims: &Metadata) -> bool {
    let media_type = header_type.unwrap_or_default().to_ascii_lowercase();
    let claimed_type = claims.get("typ").and_then(Value::as_str);
    OTHER_TYPES.contains(&media_type.trim_start_matches("application/"))
        || claimed_type.is_some_and(|name| OTHER_KEYCLOAK_TYPES.contains(&name))
        || is_security_event(claims)
}

/// Whether the token has events named by URIs (RFC 8417), as a logout token without a `typ` does.
fn is_security_event(claims: &Metadata) -> bool {
    let events = claims.get("events").and_then(Value::as_object);
    events.is_some_and(|events| events.keys().any(|name| name.contains(':')))
}

/// Whether the token is valid only with proof of a key or a certificate (RFC 7800).
pub(crate) fn is_bound(claims: &Metadata) -> bool {
    claims.get("cnf").is_some_and(|binding| !binding.is_null())
}
