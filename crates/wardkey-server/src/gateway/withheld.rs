//! The client's headers and trailers that the upstream must not see.

use std::sync::Arc;

use http::header::CONTENT_LENGTH;
use http::{HeaderMap, HeaderName};
use wardkey_core::internal::canonical_name;

use super::caller_key::CallerKey;
use super::headers::{is_hop_by_hop, remove_hop_by_hop};
use super::identity::is_identity_header;

pub(super) struct Withheld {
    pub(super) key: CallerKey,
    /// The canonical names of the headers in which credentials are looked for.
    pub(super) credential_headers: Arc<[String]>,
    /// The canonical names of the headers that the service's settings set or remove.
    pub(super) service_headers: Arc<Vec<String>>,
}

impl Withheld {
    pub(super) fn remove_from(&self, headers: &mut HeaderMap) {
        remove_hop_by_hop(headers, |name| self.has(name));
        self.key.remove_from_headers(headers);
    }

    /// Whether the name is some spelling of a header that the gateway sets or removes.
    fn has(&self, name: &HeaderName) -> bool {
        let canonical = canonical_name(name);
        let mut configured = self.credential_headers.iter().chain(&*self.service_headers);
        is_identity_header(&canonical)
            || is_hop_by_hop(&canonical)
            || is_credential_or_claim(&canonical)
            || (canonical == CONTENT_LENGTH.as_str() && name != CONTENT_LENGTH)
            || configured.any(|configured| *configured == canonical)
    }
}

/// Whether the header is the caller's credential, or could mislead the upstream about the caller,
/// the host, the method or the path.
fn is_credential_or_claim(canonical_name: &str) -> bool {
    canonical_name.starts_with("x-forwarded-")
        || matches!(
            canonical_name,
            "agent-key"
                | "authorization"
                | "x-api-key"
                | "expect"
                | "forwarded"
                | "host"
                | "http2-settings"
                | "proxy"
                | "x-real-ip"
                | "x-original-uri"
                | "x-original-url"
                | "x-rewrite-url"
                | "x-http-method"
                | "x-http-method-override"
                | "x-method-override"
        )
}
