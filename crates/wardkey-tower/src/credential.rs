//! Finds the credential in a request, and takes it out.

use std::borrow::Cow;
use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use http::header::{AUTHORIZATION, Entry, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri};
use percent_encoding::percent_decode_str;
use wardkey_core::{Code, Rejection};
use wardkey_verify::Attempt;

/// The places where a credential is looked for, in order. The first that is present decides, and
/// a failure there does not fall through to the next. A place that is empty counts as absent.
///
/// The default is `Agent-Key`, `X-API-Key`, then `Authorization: Bearer`.
///
/// ```
/// use wardkey_tower::Credentials;
///
/// // The default places, and also `Authorization: Api-Key KEY`.
/// let credentials = Credentials::default().scheme("Api-Key");
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Credentials {
    sources: Vec<Source>,
}

#[derive(Clone, Debug)]
enum Source {
    Header { name: HeaderName, agents_only: bool },
    Scheme(String),
    Basic,
    Query(String),
    Subprotocol(String),
}

/// A credential that a request presented. Its `Debug` hides the text.
#[derive(Clone)]
pub struct Credential<'a> {
    text: Cow<'a, [u8]>,
    /// Which of the sources it came from.
    position: usize,
    agents_only: bool,
    is_bearer: bool,
}

impl Default for Credentials {
    fn default() -> Self {
        Self::none()
            .agent_header(HeaderName::from_static("agent-key"))
            .header(HeaderName::from_static("x-api-key"))
            .scheme("Bearer")
    }
}

impl Credentials {
    /// An empty list of places, to which you add your own.
    pub fn none() -> Self {
        Self {
            sources: Vec::new(),
        }
    }

    /// Adds a header whose whole value is any key.
    pub fn header(self, name: HeaderName) -> Self {
        self.with(Source::Header {
            name,
            agents_only: false,
        })
    }

    /// Adds a header whose whole value is an agent's key.
    pub fn agent_header(self, name: HeaderName) -> Self {
        self.with(Source::Header {
            name,
            agents_only: true,
        })
    }

    /// Adds an `Authorization` scheme, such as `Api-Key`.
    pub fn scheme(self, scheme: impl Into<String>) -> Self {
        self.with(Source::Scheme(scheme.into()))
    }

    /// Adds `Authorization: Basic`, which git and pip use. The key is the password, or the user
    /// name if there is no password. A 401 then also has a `Basic` challenge, to which browsers
    /// respond with a sign-in dialog.
    pub fn basic(self) -> Self {
        self.with(Source::Basic)
    }

    /// Adds a query parameter. URLs end up in logs and browser history, and layers outside this
    /// one still see the key.
    pub fn query_param(self, name: impl Into<String>) -> Self {
        self.with(Source::Query(name.into()))
    }

    /// Adds the WebSocket subprotocol that is `prefix` followed by the key, for browsers, which
    /// cannot set headers. The client must also offer a real subprotocol for the server to pick.
    pub fn websocket_subprotocol(self, prefix: impl Into<String>) -> Self {
        self.with(Source::Subprotocol(prefix.into()))
    }

    /// Finds the credential in the first place that has one.
    ///
    /// # Errors
    ///
    /// `ambiguous_credentials` if that place has more than one.
    #[inline]
    pub fn find<'a, B>(
        &self,
        request: &'a Request<B>,
    ) -> Result<Option<Credential<'a>>, Rejection> {
        self.find_in(request.headers(), request.uri().query())
    }

    #[inline]
    fn find_in<'a>(
        &self,
        headers: &'a HeaderMap,
        query: Option<&'a str>,
    ) -> Result<Option<Credential<'a>>, Rejection> {
        for (position, source) in self.sources.iter().enumerate() {
            if let Some(text) = source.find(headers, query)? {
                let agents_only = matches!(
                    source,
                    Source::Header {
                        agents_only: true,
                        ..
                    }
                );
                let is_bearer = !matches!(source, Source::Header { .. });
                return Ok(Some(Credential {
                    text,
                    position,
                    agents_only,
                    is_bearer,
                }));
            }
        }
        Ok(None)
    }

    /// Removes whatever is in any of the places, deciding or not. Another scheme's
    /// `Authorization` stays.
    pub fn remove<B>(&self, request: &mut Request<B>) {
        for source in &self.sources {
            source.remove(request);
        }
    }

    /// Removes the credential that [`find`](Self::find) found at `position`, and whatever is in the
    /// later places. The earlier ones are known to hold nothing, so they are not searched again.
    #[inline]
    pub(crate) fn remove_found<B>(&self, position: usize, request: &mut Request<B>) {
        let Some([found, later @ ..]) = self.sources.get(position..) else {
            return;
        };
        match found {
            Source::Scheme(_) | Source::Basic => drop(request.headers_mut().remove(AUTHORIZATION)),
            _ => found.remove(request),
        }
        for source in later {
            source.remove(request);
        }
    }

    fn with(mut self, source: Source) -> Self {
        self.sources.push(source);
        self
    }
}

/// What the gateway and forward-auth need to know of the places.
pub trait CredentialsExt {
    /// Like [`Credentials::find`], with the query of a request that a proxy describes.
    ///
    /// # Errors
    ///
    /// `ambiguous_credentials` if the deciding place has more than one credential.
    fn find_with_query<'a>(
        &self,
        headers: &'a HeaderMap,
        query: Option<&'a str>,
    ) -> Result<Option<Credential<'a>>, Rejection>;

    /// The headers whose whole value is a key.
    fn header_names(&self) -> impl Iterator<Item = &HeaderName>;

    /// Whether `Authorization: Basic` is one of the places.
    fn has_basic(&self) -> bool;

    /// Whether a place is outside the headers that carry only credentials.
    fn has_query_or_subprotocol(&self) -> bool;
}

impl CredentialsExt for Credentials {
    #[inline]
    fn find_with_query<'a>(
        &self,
        headers: &'a HeaderMap,
        query: Option<&'a str>,
    ) -> Result<Option<Credential<'a>>, Rejection> {
        self.find_in(headers, query)
    }

    fn header_names(&self) -> impl Iterator<Item = &HeaderName> {
        self.sources.iter().filter_map(|source| match source {
            Source::Header { name, .. } => Some(name),
            _ => None,
        })
    }

    fn has_basic(&self) -> bool {
        self.sources
            .iter()
            .any(|source| matches!(source, Source::Basic))
    }

    fn has_query_or_subprotocol(&self) -> bool {
        let is_either =
            |source: &Source| matches!(source, Source::Query(_) | Source::Subprotocol(_));
        self.sources.iter().any(is_either)
    }
}

/// The credential's text.
pub fn expose_credential(credential: Credential<'_>) -> Cow<'_, [u8]> {
    credential.text
}

impl Credential<'_> {
    #[inline]
    pub(crate) fn position(&self) -> usize {
        self.position
    }

    /// The attempt to hand to a verifier.
    #[inline]
    pub fn attempt(&self) -> Attempt<'_> {
        Attempt::new(&*self.text)
            .agents_only(self.agents_only)
            .bearer(self.is_bearer)
    }
}

impl fmt::Debug for Credential<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Credential(hidden)")
    }
}

impl Source {
    #[inline]
    fn find<'a>(
        &self,
        headers: &'a HeaderMap,
        query: Option<&'a str>,
    ) -> Result<Option<Cow<'a, [u8]>>, Code> {
        let text = match self {
            Self::Header { name, .. } if !has_header(headers, name) => None,
            Self::Header { name, .. } => only_header(headers, name)?,
            Self::Scheme(scheme) => only_header(headers, &AUTHORIZATION)?
                .and_then(|value| after_scheme(value, scheme))
                .filter(|key| !key.is_empty()),
            Self::Basic => return Ok(only_header(headers, &AUTHORIZATION)?.and_then(key_in_basic)),
            Self::Subprotocol(prefix) => only(
                subprotocols(headers).filter_map(|offer| offer.strip_prefix(prefix.as_bytes())),
            )?,
            Self::Query(name) => {
                let pairs = query.unwrap_or_default().split('&');
                let value = only(pairs.filter_map(|pair| value_of(pair, name)))?;
                return Ok(value.map(|value| percent_decode_str(value).into()));
            }
        };
        Ok(text.map(Cow::Borrowed))
    }

    #[inline]
    fn remove<B>(&self, request: &mut Request<B>) {
        match self {
            Self::Header { name, .. } => drop(request.headers_mut().remove(name)),
            Self::Scheme(scheme) => remove_scheme(request.headers_mut(), scheme),
            Self::Basic => remove_scheme(request.headers_mut(), "Basic"),
            Self::Subprotocol(prefix) => remove_subprotocol(request.headers_mut(), prefix),
            Self::Query(name) => {
                remove_param(request.uri_mut(), name);
                #[cfg(feature = "axum")]
                if let Some(axum::extract::OriginalUri(uri)) = request.extensions_mut().get_mut() {
                    remove_param(uri, name);
                }
            }
        }
    }
}

/// Comparing the few names that a request has is quicker than hashing one that is not standard.
#[inline]
fn has_header(headers: &HeaderMap, name: &HeaderName) -> bool {
    headers.keys().any(|present| present == name)
}

/// The header's one value, without the white space around it.
#[inline]
fn only_header<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a [u8]>, Code> {
    only(
        headers
            .get_all(name)
            .iter()
            .map(|value| value.as_bytes().trim_ascii()),
    )
}

/// The one value that is not empty. Clients send empty ones for variables that are not set.
#[inline]
fn only<T: AsRef<[u8]>>(values: impl Iterator<Item = T>) -> Result<Option<T>, Code> {
    let mut values = values.filter(|value| !value.as_ref().is_empty());
    let first = values.next();
    if first.is_some() && values.next().is_some() {
        return Err(Code::AmbiguousCredentials);
    }
    Ok(first)
}

#[inline]
fn after_scheme<'a>(value: &'a [u8], scheme: &str) -> Option<&'a [u8]> {
    let (given, rest) = value.trim_ascii().split_at_checked(scheme.len())?;
    let is_whole = rest.first().is_none_or(u8::is_ascii_whitespace);
    let is_same = given == scheme.as_bytes() || given.eq_ignore_ascii_case(scheme.as_bytes());
    (is_whole && is_same).then(|| rest.trim_ascii_start())
}

#[inline]
fn remove_scheme(headers: &mut HeaderMap, scheme: &str) {
    let has_scheme = |value: &HeaderValue| after_scheme(value.as_bytes(), scheme).is_some();
    if headers.get_all(AUTHORIZATION).iter().any(has_scheme) {
        headers.remove(AUTHORIZATION);
    }
}

/// The password in a header's `Basic` value, or else its user name.
///
/// Text that is not base64 is returned as it is, to be refused like any wrong key.
pub fn key_in_basic(value: &[u8]) -> Option<Cow<'_, [u8]>> {
    let encoded = after_scheme(value, "Basic")?;
    let padding = encoded.iter().rev().take_while(|byte| **byte == b'=');
    let Ok(pair) = BASE64_STANDARD_NO_PAD.decode(&encoded[..encoded.len() - padding.count()])
    else {
        return Some(encoded.into());
    };
    let user_and_password = pair.splitn(2, |byte| *byte == b':');
    let key = user_and_password.filter(|part| !part.is_empty()).last()?;
    Some(key.to_vec().into())
}

fn subprotocols(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(SEC_WEBSOCKET_PROTOCOL).iter();
    lines
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
}

fn remove_subprotocol(headers: &mut HeaderMap, prefix: &str) {
    let others: Vec<&[u8]> = subprotocols(headers)
        .filter(|offer| !offer.starts_with(prefix.as_bytes()))
        .collect();
    let rest = HeaderValue::from_bytes(&others.join(&b", "[..]))
        .ok()
        .filter(|rest| !rest.is_empty());
    if let Ok(Entry::Occupied(mut entry)) = headers.try_entry(SEC_WEBSOCKET_PROTOCOL) {
        match rest {
            Some(rest) => entry.insert(rest),
            None => entry.remove(),
        };
    }
}

fn value_of<'a>(pair: &'a str, name: &str) -> Option<&'a str> {
    let (given, value) = pair.split_once('=').unwrap_or((pair, ""));
    percent_decode_str(given).eq(name.bytes()).then_some(value)
}

fn remove_param(uri: &mut Uri, name: &str) {
    let Some(query) = uri.query() else { return };
    let kept: Vec<&str> = query
        .split('&')
        .filter(|pair| value_of(pair, name).is_none())
        .collect();
    let separator = if kept.is_empty() { "" } else { "?" };
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = format!("{}{separator}{}", uri.path(), kept.join("&"))
        .parse()
        .ok();
    // The pieces came from a valid URI. Were they not to make one, the key still must not stay.
    *uri = Uri::from_parts(parts).unwrap_or_default();
}
