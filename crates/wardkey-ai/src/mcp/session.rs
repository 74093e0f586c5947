//! Ties each session to the caller who opened it.
//!
//! The client gets the upstream's id with a tag that only this caller's requests match. So there is
//! no table to bound, and nodes that share the secret accept each other's ids.

use hmac::{Hmac, KeyInit, Mac};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use sha2::Sha256;
use wardkey_core::Digest;
use wardkey_core::internal::{CallerId, canonical_name};

use crate::formats::object::is_alike;

const HEADER: HeaderName = HeaderName::from_static("mcp-session-id");
const TAG_BYTES: usize = 16;

#[derive(Clone)]
pub(crate) struct Sessions(Hmac<Sha256>);

/// A request names a session that is not its caller's.
pub(crate) struct ForeignSession;

impl Sessions {
    /// The sessions of one caller.
    pub(crate) fn new(secret: &Digest, caller: &CallerId) -> Option<Self> {
        let mac = Hmac::new_from_slice(secret.as_bytes()).ok()?;
        // No id has a line break, so no two callers and sessions give the same text.
        let caller = match caller {
            CallerId::Key(id) => format!("key {id}\n"),
            CallerId::Owner(id) => format!("owner {id}\n"),
        };
        Some(Self(mac.chain_update(caller)))
    }

    /// Puts the upstream's own ids in place of the client's.
    pub(crate) fn open(&self, head: &mut Parts) -> Result<(), ForeignSession> {
        for (name, value) in &mut head.headers {
            if canonical_name(name) == HEADER.as_str() && !value.is_empty() {
                let id = value.to_str().ok().and_then(|tagged| self.untag(tagged));
                *value = id.and_then(|id| id.parse().ok()).ok_or(ForeignSession)?;
            }
        }
        if is_in_query(&head.uri) {
            let target = head
                .uri
                .path_and_query()
                .map_or("", |target| target.as_str());
            let target = edit_query(target, |tagged| self.untag(tagged).map(Into::into));
            let mut parts = head.uri.clone().into_parts();
            parts.path_and_query = Some(
                target
                    .and_then(|target| target.parse().ok())
                    .ok_or(ForeignSession)?,
            );
            head.uri = Uri::from_parts(parts).map_err(|_| ForeignSession)?;
        }
        Ok(())
    }

    pub(crate) fn seal_header(&self, headers: &mut HeaderMap) {
        let id = headers.remove(HEADER);
        let tagged = id.and_then(|id| HeaderValue::try_from(self.tag(id.to_str().ok()?)).ok());
        headers.extend(tagged.map(|tagged| (HEADER, tagged)));
    }

    /// Tags the session in the address that the oldest transport announces.
    pub(crate) fn seal_address(&self, address: &str) -> Option<String> {
        edit_query(address, |id| Some(self.tag(id))).filter(|sealed| sealed != address)
    }

    fn tag(&self, id: &str) -> String {
        let tag = self.0.clone().chain_update(id).finalize().into_bytes();
        format!("{id}.{}", hex::encode(&tag[..TAG_BYTES]))
    }

    fn untag<'a>(&self, tagged: &'a str) -> Option<&'a str> {
        let (id, tag) = tagged.rsplit_once('.')?;
        let tag = hex::decode(tag).ok().filter(|tag| tag.len() == TAG_BYTES)?;
        self.0
            .clone()
            .chain_update(id)
            .verify_truncated_left(&tag)
            .ok()?;
        Some(id)
    }
}

/// Whether the query names a session, as the oldest transport's does.
pub(crate) fn is_in_query(uri: &Uri) -> bool {
    uri.query()
        .unwrap_or_default()
        .split(['&', ';'])
        .any(is_session_parameter)
}

fn is_session_parameter(pair: &str) -> bool {
    let (name, _) = form_urlencoded::parse(pair.as_bytes())
        .next()
        .unwrap_or_default();
    // Some servers read `name[]` as a list with that name.
    is_alike(name.split('[').next().unwrap_or_default(), "sessionId")
}

/// Changes the value of each session parameter in a URL, unless `edit` refuses one.
fn edit_query(url: &str, edit: impl Fn(&str) -> Option<String>) -> Option<String> {
    let (path, query) = url.split_once('?')?;
    let mut edited = format!("{path}?");
    for part in query.split_inclusive(['&', ';']) {
        let pair = part.trim_end_matches(['&', ';']);
        if is_session_parameter(pair) {
            let (name, id) = pair.split_once('=')?;
            edited += &format!("{name}={}{}", edit(id)?, &part[pair.len()..]);
        } else {
            edited += part;
        }
    }
    Some(edited)
}
