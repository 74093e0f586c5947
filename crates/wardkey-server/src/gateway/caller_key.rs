//! Keeps the caller's key from the upstream, wherever the client has put it. SDKs send a key in
//! several places at once, and browsers repeat a page's URL in `Referer`.

use std::borrow::Cow;

use http::header::{COOKIE, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;
use wardkey_core::internal::PrincipalExt;
use wardkey_core::{Digest, Principal};
use wardkey_tower::Credential;
use wardkey_tower::internal::{expose_credential, key_in_basic};

/// A shorter key could be part of any text by chance, so it is found only as a whole word.
const MIN_SEARCHED_LEN: usize = 12;

pub(super) enum CallerKey {
    Text(Vec<u8>),
    /// A Layer in front has taken the key out, and left only this.
    Digest(Digest),
    Unknown,
}

impl CallerKey {
    pub(super) fn new(credential: Option<Credential<'_>>, who: &Principal) -> Self {
        match credential {
            Some(credential) => Self::Text(expose_credential(credential).into_owned()),
            None => who.subject().digest().map_or(Self::Unknown, Self::Digest),
        }
    }

    /// Whether `text` holds the key: as it is, percent-encoded, or in a `Basic` value.
    pub(super) fn is_in(&self, text: &[u8]) -> bool {
        if matches!(self, Self::Text(key) if text.len() < key.len()) {
            return false;
        }
        self.is_literally_in(text)
            || matches!(percent_decode(text).into(), Cow::Owned(text) if self.is_literally_in(&text))
            || key_in_basic(text).is_some_and(|text| self.is_literally_in(&text))
    }

    fn is_literally_in(&self, text: &[u8]) -> bool {
        let mut words = text.split(|byte| b" \t\",;:=&?/.".contains(byte));
        match self {
            Self::Text(key) if key.len() >= MIN_SEARCHED_LEN => {
                memchr::memmem::find(text, key).is_some()
            }
            Self::Text(key) => text == key || words.any(|word| word == key),
            Self::Digest(digest) => {
                Digest::of(text) == *digest
                    || words
                        .any(|word| word.len() >= MIN_SEARCHED_LEN && Digest::of(word) == *digest)
            }
            Self::Unknown => false,
        }
    }

    /// Removes each header that holds the key. Of cookies and subprotocols, the others stay.
    pub(super) fn remove_from_headers(&self, headers: &mut HeaderMap) {
        let holding = headers
            .iter()
            .filter(|(name, value)| self.is_in(value.as_bytes()) || self.is_in_name(name));
        let holding: Vec<HeaderName> = holding.map(|(name, _)| name.clone()).collect();
        for name in holding {
            let rest = match name {
                COOKIE => self.other_items(headers, &name, b"; "),
                SEC_WEBSOCKET_PROTOCOL => self.other_items(headers, &name, b", "),
                _ => None,
            };
            match rest {
                Some(rest) => headers.insert(name, rest),
                None => headers.remove(name),
            };
        }
    }

    /// A header's name has been put in lower case, which hides little of a key.
    fn is_in_name(&self, name: &HeaderName) -> bool {
        let Self::Text(key) = self else { return false };
        let mut parts = name
            .as_str()
            .as_bytes()
            .windows(key.len().max(MIN_SEARCHED_LEN));
        parts.any(|part| part.eq_ignore_ascii_case(key))
    }

    fn other_items(
        &self,
        headers: &HeaderMap,
        name: &HeaderName,
        separator: &[u8; 2],
    ) -> Option<HeaderValue> {
        let lines = headers.get_all(name).iter();
        let others: Vec<&[u8]> = lines
            .flat_map(|line| line.as_bytes().split(|byte| *byte == separator[0]))
            .map(<[u8]>::trim_ascii)
            .filter(|item| !self.is_in(item))
            .collect();
        let rest = others.join(&separator[..]);
        let is_usable = !rest.is_empty() && !self.is_in(&rest);
        HeaderValue::from_bytes(&rest).ok().filter(|_| is_usable)
    }

    /// The query without the parameters that hold the key, unless that leaves nothing of it.
    pub(super) fn remove_from_query<'a>(&self, query: &'a str) -> Option<Cow<'a, str>> {
        if !self.is_in(query.as_bytes()) {
            return Some(query.into());
        }
        let others = query.split('&').filter(|pair| !self.is_in(pair.as_bytes()));
        let rest = others.collect::<Vec<_>>().join("&");
        (!rest.is_empty() && !self.is_in(rest.as_bytes())).then_some(rest.into())
    }
}
