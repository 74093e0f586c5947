//! What a verifier knows of OAuth tokens, beyond what any authenticator tells it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::OwnerId;

/// An authenticator for the tokens of one issuer. The verifier chooses among several of these by
/// name, and remembers the tokens that they accept.
pub trait TokenIssuer: Send + Sync {
    /// What the verifier must compare with the other issuers' settings.
    fn settings(&self) -> &IssuerSettings;

    /// Whether the token says that it is this issuer's. Nothing is verified.
    fn is_named_in(&self, token: &str) -> bool;
}

/// The settings of one issuer that concern more than its own tokens.
#[derive(Clone, Debug)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct IssuerSettings {
    /// Each spelling of `iss`.
    pub names: Vec<String>,
    /// A token must name one of these, unless an [`AudienceRule`] says otherwise.
    pub audiences: Vec<String>,
    /// What is put before a subject to make an owner's id. It may be empty.
    pub owner_prefix: String,
    /// Whether admin emails count. `None` means only if there is no other issuer.
    pub admins: Option<bool>,
}

/// Checks that an owner's id can start with this text, and has most of its 255 bytes left.
///
/// # Errors
///
/// The rule that the prefix breaks.
pub fn check_prefix(prefix: &str) -> Result<(), &'static str> {
    if prefix.len() > 64 || format!("{prefix}subject").parse::<OwnerId>().is_err() {
        return Err("write at most 64 bytes, with no control character and no space first");
    }
    Ok(())
}

/// Checks that no subjects of two issuers with these prefixes make the same owner's id.
///
/// An empty prefix passes, since its issuer's tokens are checked one by one.
///
/// # Errors
///
/// The rule, if one prefix starts with the other.
pub fn check_prefixes(one: &str, other: &str) -> Result<(), &'static str> {
    let overlap = one.starts_with(other) || other.starts_with(one);
    if overlap && !one.is_empty() && !other.is_empty() {
        return Err("such that no issuer's starts with another's");
    }
    Ok(())
}

/// The audiences that a request's token may have.
#[derive(Clone, Debug, Default)]
#[allow(clippy::exhaustive_enums, reason = "it is no part of the API")]
pub enum AudienceRule {
    /// One that its issuer is configured with.
    #[default]
    Issuers,
    /// This one and no other.
    Only(Arc<str>),
    /// One of its issuer's, or this URL.
    OrUrl(String),
    /// One of its issuer's, this URL, or a URL below it.
    OrBelow(String),
}

/// The audiences that a token names.
#[derive(Clone, Debug)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct TokenAudiences {
    /// Those in `aud`, and in the issuer's audience claim if that is another.
    pub all: Vec<String>,
    /// Whether the issuer's audience claim has one that the issuer is configured with.
    pub has_issuers: bool,
}

impl AudienceRule {
    /// Whether a token with these audiences may be used for the request.
    pub fn allows(&self, audiences: &TokenAudiences) -> bool {
        let mut named = audiences.all.iter();
        match self {
            Self::Issuers => audiences.has_issuers,
            Self::Only(wanted) => named.any(|named| is_same_audience(named, wanted)),
            Self::OrUrl(url) => {
                audiences.has_issuers || named.any(|named| is_same_audience(named, url))
            }
            Self::OrBelow(url) => {
                audiences.has_issuers || named.any(|named| is_at_or_below(named, url))
            }
        }
    }
}

/// Compares exactly, except that URL parsers write a slash after a host that has no path.
fn is_same_audience(one: &str, other: &str) -> bool {
    let is_origin = |url: &str| {
        url.split_once("://")
            .is_some_and(|(_, host)| !host.contains('/'))
    };
    let adds_slash =
        |long: &str, short: &str| long.strip_suffix('/') == Some(short) && is_origin(short);
    one == other || adds_slash(one, other) || adds_slash(other, one)
}

/// Whether `url` is `base`, or continues it with more segments.
pub fn is_at_or_below(url: &str, base: &str) -> bool {
    let rest = url.strip_prefix(base.trim_end_matches('/'));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Whether the issuer still publishes a signing key. Clones share the answer.
#[derive(Clone, Debug, Default)]
pub struct SigningKeyStatus(Arc<AtomicBool>);

impl SigningKeyStatus {
    /// Ends every token that the key has verified.
    pub fn withdraw(&self) {
        self.0.store(true, Ordering::Release);
    }

    /// Whether the key has left its issuer's key set.
    pub fn is_withdrawn(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }
}

/// What must be checked again whenever a verified token is used.
#[derive(Clone, Debug)]
#[allow(clippy::exhaustive_structs, reason = "it is no part of the API")]
pub struct VerifiedToken {
    /// Checked against each request's rule.
    pub audiences: TokenAudiences,
    /// The key that verified the signature.
    pub signing_key: SigningKeyStatus,
}
